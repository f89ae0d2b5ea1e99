"""The usual spellings of a date and a time of day."""

import contextlib
import functools
import re
from datetime import datetime
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
_SECOND = 10**9  # times are counted in nanoseconds
DAY = 86_400 * _SECOND
_LONGEST_DATE = 60  # characters, which is ample for a weekday and a month in words
_CACHED_DATES = 4096  # a decade of days, since parsing one is slow
LEAST_TIMESTAMP = 1e8  # in Unix seconds, 1973

_CLOCK = re.compile(
    r"(?:T|(?<![\d:]))(\d{1,2}):([0-5]\d)(?::([0-5]\d|60)(?:[.,](\d{1,9}))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(Z|UTC|GMT)?(?:([-+])(\d\d):?([0-5]\d)?)?(?: UTC)?(?![\d:])",
    re.IGNORECASE,
)
_FILLER = re.compile(
    r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b|(?<=\d)(?:st|nd|rd|th)\b"
    r"|\bat\b|\bof\b|(?<=\bsep)t\b|[-/.,年月日]"
)
_MONTH_NAMES = ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y")
_CLEAR = ("%Y %m %d", "%Y %m", *_MONTH_NAMES, *(form.replace("b", "B") for form in _MONTH_NAMES))
_BY_ORDER = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}


class Moment(NamedTuple):
    """A point in time, split into its date and its time of day.

    `date` is still text, and empty for a bare time of day. `clock` is in nanoseconds, in UTC if
    `zoned`.
    """

    date: str
    clock: int
    zoned: bool


def split_moment(text: str) -> Moment | None:
    """Split a text into its date and its time of day. Return None if that time is impossible."""
    found = _CLOCK.search(text)
    if not found:
        return Moment(text, 0, False)
    hours, minutes, seconds, fraction, half, utc, sign, zone_hours, zone_minutes = found.groups("")
    hour = int(hours)
    if hour > (12 if half else 23):
        return None
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    minute = 60 * hour + int(minutes)
    if sign:
        minute -= int(sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    clock = (60 * minute + int(seconds or 0)) * _SECOND + int(fraction.ljust(9, "0"))
    date = f"{text[: found.start()]} {text[found.end() :]}".strip()
    return Moment(date, clock, bool(utc or sign))


@functools.lru_cache(maxsize=_CACHED_DATES)
def day_number(date: str, order: str) -> int | None:
    """Return the date as a count of days, or None if it is no date in that order of fields."""
    words = " ".join(_FILLER.sub(" ", date[:_LONGEST_DATE].lower()).split())
    if len(date) > _LONGEST_DATE or not re.fullmatch(r"\w+ \w+(?: \w+)?", words):
        return None
    for form in (*_BY_ORDER[order], *_CLEAR):
        with contextlib.suppress(ValueError):
            return datetime.strptime(words, form).toordinal()
    return None


def is_moment(cell: str) -> bool:
    moment = split_moment(cell.strip()) if re.search(r"\d", cell) else None
    if moment is None:
        return False
    return not moment.date or any(day_number(moment.date, order) for order in ORDERS)
