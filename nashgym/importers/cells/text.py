"""What the text of a cell means, as a number or as a name."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from nashgym.core.errors import InputError, brief

# Spreadsheets use a leading apostrophe for "this is text". Here it also protects a name.
TEXT_MARK = "'"

# It stands in a workbook's cell whose formula was never worked out, like one more error value.
UNCALCULATED = "#UNCALCULATED!"
UNCALCULATED_PROBLEM = (
    "the formula has no saved result; open the workbook in a spreadsheet, recalculate it and save "
    "it, or paste it as values"
)

_GAPS = " '’\u00a0\u202f\u2009"


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{grouping}{_GAPS}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    plain = rf"(?:\d++(?:[{mark}]\d*+)?|[{mark}]\d++)(?:[eE][-+]?\d++)?"
    return re.compile(rf"[-+−]?(?:{plain}|{thousands}(?:[{mark}]\d*+)?)")


_NUMBERS = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
_AS_PYTHON = {
    "point": str.maketrans("−", "-", "," + _GAPS),
    "comma": str.maketrans("−,", "-.", "." + _GAPS),
}
# A spreadsheet's "not available", in the languages that it is saved in.
_NOT_AVAILABLE = (
    r"#(?:n/?a|n/a n/a|nv|n/d!?|n/b|i/t|н/д|δ/υ|yok|saknas!|puuttuu!|hiányzik|není_k_dispozici)"
)
_NO_VALUE = rf"n/?a|<na>|nan|null|none|missing|\\n|\.|{_NOT_AVAILABLE}"
_SPREADSHEET_ERROR = rf"#[¡¿]?[^\W\d][\w/.]*[!?]|#getting_data|#{{2,}}|err:\d{{3}}|{_NOT_AVAILABLE}"
_EMPTY = re.compile(f"|{_NO_VALUE}", re.IGNORECASE)
_ERROR = re.compile(_SPREADSHEET_ERROR, re.IGNORECASE)
_MISSING = re.compile(
    rf"[-+]?(?:nan|inf|infinity|∞)|true|false|[-–—?]+|{_NO_VALUE}|{_SPREADSHEET_ERROR}",
    re.IGNORECASE,
)
_DRESSED_NUMBER = re.compile(
    r"(?:[^\w#]|R\$|USD|EUR|GBP|CHF){0,6}\d[\d.,_'’\s]*+(?:[eEdD][-+]?\d*+|/\d++)?"
    r"(?:\W{0,3}|[^\W\d]{1,3})"
)
_OTHER_FRACTIONS = (Decimal, np.floating)
_CONTROLS = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f\u200b\ufeff\ufffd\ud800-\udfff]")


def number(cell: str, decimal: str) -> float | None:
    """Return the cell's value if the decimal mark is `decimal`, or None if it is then no number."""
    text = cell.strip()
    if not _NUMBERS[decimal].fullmatch(text):
        return None
    return float(text.translate(_AS_PYTHON[decimal]))


def cell_text(value: object, decimal: str | None = None) -> str:
    """Return a stored cell as text that reads back exactly. NaN is an empty cell."""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0").replace("nan", "")
    elif isinstance(value, _OTHER_FRACTIONS):
        text = str(value)
    else:
        return "" if value is None else str(value)
    return text.replace(".", ",") if decimal == "comma" else text


def is_number(cell: str) -> bool:
    text = cell.strip()
    return bool(_NUMBERS["point"].fullmatch(text) or _NUMBERS["comma"].fullmatch(text))


def is_missing(cell: str) -> bool:
    """Return whether a cell is what programs write in place of a number: NaN, n/a, #DIV/0!."""
    return bool(_MISSING.fullmatch(cell.strip()))


def is_gap(cell: str) -> bool:
    """Return whether it is empty, or is how a program writes an empty cell: NA, NULL, #N/A."""
    return bool(_EMPTY.fullmatch(cell.strip()))


def is_spreadsheet_error(cell: str) -> bool:
    return bool(_ERROR.fullmatch(cell.strip()))


def stands_for_number(cell: str) -> bool:
    """Return whether a cell is meant as a value, even one that cannot be read: $5, 12%, NaN."""
    return is_number(cell) or is_missing(cell) or bool(_DRESSED_NUMBER.fullmatch(cell.strip()))


def is_marked(cell: str) -> bool:
    return len(cell) > 1 and cell.startswith(TEXT_MARK)


def tidy(cell: str) -> str:
    """Return a name without stray spaces and control characters. A marked name is kept exactly."""
    if is_marked(cell):
        return cell[1:]
    return unicodedata.normalize("NFC", " ".join(_CONTROLS.sub(" ", cell).split()))


def folded(cell: str) -> str:
    """Return a form under which two spellings of one name are equal."""
    name = unicodedata.normalize("NFKC", tidy(cell)).casefold()
    return re.sub(r"(?<=\d)\.0+$|\.$", "", name)


def default_names(agents: int) -> list[str]:
    return [f"agent {number}" for number in range(1, agents + 1)]


def agent_names(cells: Sequence[str], place: Callable[[int], str]) -> list[str] | None:
    """Return the names in `cells`, or None if they only number the agents.

    `place` locates a cell.
    """
    count = len(cells)
    written = [cell.strip() for cell in cells]
    if not any(written) or written in (default_names(count), [str(n) for n in range(count)]):
        return None
    if UNCALCULATED in written:
        raise InputError(f"{place(written.index(UNCALCULATED))}: {UNCALCULATED_PROBLEM}")
    names = [tidy(cell) for cell in cells]
    if "" in names:
        raise InputError(f"{place(names.index(''))}: the agent has no name; give it one")
    refuse_twins(cells, place)
    return names


def refuse_twins(cells: Sequence[str], place: Callable[[int], str]) -> None:
    """Raise on two names that are equal, or unmarked and equal but for their letter case."""
    seen: dict[str, int] = {}
    alike: dict[str, int] = {}
    for index, cell in enumerate(cells):
        name = tidy(cell)
        twin = index
        if seen.setdefault(name, index) != index:
            twin = seen[name]
            fix = "rename one"
        elif not is_marked(cell):
            twin = alike.setdefault(folded(cell), index)
            fix = "spell them alike if they are one agent, or else rename one"
        if twin != index:
            raise InputError(
                f"{place(index)}: duplicate agent name {brief(name)}, after "
                f"{brief(tidy(cells[twin]))} in {place(twin)}; {fix}"
            )
