"""The order of a table's rows in time."""

import contextlib
import re
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from nashgym.core.arrays import Ints
from nashgym.core.errors import InputError, brief
from nashgym.importers.cells.dates import (
    DAY,
    LEAST_TIMESTAMP,
    ORDERS,
    day_number,
    is_moment,
    split_moment,
)
from nashgym.importers.cells.roles import Role, role_of
from nashgym.importers.cells.text import is_number, number
from nashgym.importers.options import ReadOptions
from nashgym.importers.table import SAMPLE_CELLS, Column, Table

# How a spreadsheet saves a long timestamp, having lost its last digits.
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+1[1-9]")
_DOTTED = re.compile(r"\d+\. ?\d+\. ?\d+")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# Makes the error for one of a column's distinct cells, given its index and what is wrong.
Blame = Callable[[int, str], InputError]


def time_ranks(table: Table, columns: Sequence[Column], options: ReadOptions) -> Ints:
    """Return each row's rank by `columns`, from 0. Rows at the same time have the same rank."""
    ranks = np.zeros(len(table), np.int64)
    has_dates = False
    for column in columns:
        cells, codes = column.coded()
        blame = _blamer(table, column, cells, codes)
        if "" in cells:
            raise blame(cells.index(""), "is empty; every row needs a time")
        keys: Sequence[Any]
        if is_number(cells[0]):
            # The decimal mark is that of text, and says nothing of numbers stored as such.
            decimal = options.decimal if column.written() else "point"
            keys = _numeric_times(cells, decimal, table.usual_point, blame)
        else:
            keys = _dated_times(cells, options.date_order, table.notes, blame)
            has_dates = True
        _, cell_ranks = np.unique(_exact_array(keys), return_inverse=True)
        ranks = joint_ranks(ranks, cell_ranks[codes])
    if not has_dates:
        options.refuse("data without a time column of dates", "date_order")
    return ranks


def joint_ranks(major: Ints, minor: Ints) -> Ints:
    """Return each row's rank by `major` and then by `minor`, from 0."""
    return np.unique(major * (int(minor.max()) + 1) + minor, return_inverse=True)[1]


def _blamer(table: Table, column: Column, cells: list[str], codes: Ints) -> Blame:
    def blame(index: int, problem: str) -> InputError:
        subject = brief(cells[index]) if cells[index] else "the cell"
        return table.error(int(np.argmax(codes == index)), column, f"{subject} {problem}")

    return blame


def _exact_array(keys: Sequence[Any]) -> np.ndarray:
    """Return the times as an array in the same order.

    Whole numbers stay exact: as floats, times a nanosecond apart would be equal.
    """
    if isinstance(keys[0], float):
        return np.array(keys)
    first = min(keys)
    fits = max(keys) - first <= np.iinfo(np.int64).max
    return np.array([key - first for key in keys], dtype=np.int64 if fits else object)


def _numeric_times(
    cells: list[str], decimal: str | None, usual_point: bool, blame: Blame
) -> Sequence[float]:
    with contextlib.suppress(ValueError):
        return [int(cell) for cell in cells]
    for index, cell in enumerate(cells):
        if not is_number(cell):
            raise blame(index, "is not a number, as the first time is; write all times one way")
        if _ROUNDED.fullmatch(cell):
            raise blame(index, "was rounded by a spreadsheet; save the times with all their digits")
    if not decimal and usual_point and not any("," in cell for cell in cells):
        decimal = "point"
    marks = [decimal] if decimal else ["point", "comma"]
    readings = [[number(cell, mark) for cell in cells] for mark in marks]
    whole = [[time or 0.0 for time in times] for times in readings if None not in times]
    if not whole:
        index = max(times.index(None) for times in readings)
        raise blame(index, "has another decimal mark than the rest; write all times one way")
    if not np.array_equal(np.argsort(whole[0], stable=True), np.argsort(whole[-1], stable=True)):
        index = int(np.argmax(np.not_equal(whole[0], whole[-1])))
        raise blame(index, "could mean two numbers; give --decimal point or --decimal comma")
    if not np.isfinite(whole[0]).all():
        raise blame(int(np.argmin(np.isfinite(whole[0]))), "is out of range; correct it")
    return whole[0]


def _dated_times(cells: list[str], order: str | None, notes: list[str], blame: Blame) -> list[int]:
    dates: dict[str, int] = {}  # each distinct date, and the first cell that has it
    clocks = []
    firsts = []
    style = None
    for index, cell in enumerate(cells):
        moment = split_moment(cell)
        if moment is None:
            raise blame(index, "has an impossible time of day; correct it")
        style = style or (moment.zoned, not moment.date)
        if style != (moment.zoned, not moment.date):
            part = "time zone" if style[0] != moment.zoned else "date"
            raise blame(index, f"and the first time do not both have a {part}; write them alike")
        clocks.append(moment.clock)
        firsts.append(dates.setdefault(moment.date, index))
    if "" in dates:
        return clocks
    days = _days(dates, order, notes, blame)
    return [days[first] * DAY + clock for first, clock in zip(firsts, clocks, strict=True)]


def _days(
    dates: dict[str, int], given: str | None, notes: list[str], blame: Blame
) -> dict[int, int]:
    """Return the day of each date, under the one order of fields that fits them all."""
    readings: dict[str, dict[int, int]] = {order: {} for order in ([given] if given else ORDERS)}
    for date, index in dates.items():
        days = {order: day for order in readings if (day := day_number(date, order))}
        if not days:
            if any(day_number(date, order) for order in ORDERS):
                expected = _ORDER_NAMES[next(iter(readings))]
                raise blame(index, f"is not {expected}, like the rest; write all dates one way")
            raise blame(
                index,
                "is not a date or a time; write it like 2024-01-31 14:30, "
                "or set the column aside with --ignore-columns",
            )
        readings = {order: readings[order] for order in days}
        for order, day in days.items():
            readings[order][index] = day
    order, first = next(iter(readings.items()))
    # Dates with dots are day first wherever they are in use.
    if order != "dmy" or not all(map(_DOTTED.fullmatch, dates)):
        for index, day in first.items():
            if any(other[index] != day for other in readings.values()):
                choices = " or ".join(f"--date-order {name}" for name in readings)
                raise blame(index, f"could mean two dates; give {choices}")
    if any(day_number(next(iter(dates)), other) != first[0] for other in ORDERS):
        notes.append(f"Dates are {_ORDER_NAMES[order]}.")
    return first


def kind_of_time(column: Column) -> Literal["date", "clock", "whole"] | None:
    """Return which part of a time a column holds, by its first cells.

    A workbook stores a date as its midnight.
    """
    cells = column.first_cells(SAMPLE_CELLS)
    if (number(cells[0], "point") or 0) >= LEAST_TIMESTAMP:
        return "whole"
    moment = split_moment(cells[0]) if is_moment(cells[0]) else None
    if moment is None:
        return None
    if not moment.date:
        return "clock"
    return "whole" if any(m and m.clock for m in map(split_moment, cells)) else "date"


def refuse_half_a_time(time: Column, ranks: Ints, unused: list[Column], ties_merge: bool) -> None:
    """Raise if an unused column may be the rest of `time`, whose `ranks` order the rows.

    By one half alone, items would merge or swap.
    """
    kind = kind_of_time(time)
    may_swap = kind != "date" and bool((np.diff(ranks) < 0).any())
    if kind == "whole" or not (may_swap or ties_merge):
        return
    for other in unused:
        is_named = role_of(other.heading) in (Role.TIME, Role.PERIOD)
        if not (is_named or kind_of_time(other) in ("date", "clock")):
            continue
        cells, codes = other.coded()
        merges = ties_merge and joint_ranks(ranks, codes).max() > ranks.max()
        if merges or (may_swap and len(cells) > 1):
            both = (time, other) if kind == "date" else (other, time)
            raise InputError(
                f"{other.label} may be part of the time; give --time-column "
                f"{both[0].reference},{both[1].reference}, or --time-column {time.reference}"
            )
