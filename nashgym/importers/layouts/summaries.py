"""Rows and columns of a wide table that sum up the others, or are otherwise no item or agent."""

import itertools
import re
from collections import deque
from collections.abc import Iterator

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError, brief
from nashgym.importers.cells.text import is_marked, tidy
from nashgym.importers.layouts.selection import how_to_settle
from nashgym.importers.table import JOINT, Column, Table

_SURE = re.compile(rf"{JOINT} *((?:grand |sub ?)?total|predictions?|supply) *(?={JOINT})")
# These may name an item, so the numbers must agree. Nor do numbers alone prove anything: where
# values double, each row is the sum of those before it.
_SUM = re.compile(r"\b(?:(?:sub)?totals?|sum|summe|gesamt\w*)\b")
_OVERALL = re.compile(r"\b(?:all|mean|average|avg)\b")
_EMPTY = re.compile(rf"{JOINT} *(?={JOINT})")
_MOST_CHECKED = 20  # each check is a pass over the table
_LAST_ROWS = 5  # means stand at the foot, among a few other statistics
_SAMPLE_ROWS = 1000  # enough to tell a column of sums
_ROUNDING = 0.01  # a summary is often saved with few digits


def refuse_named_rows(table: Table, label: Column) -> None:
    for row, found in matches(label, _SURE):
        raise table.error(
            row,
            label,
            f"a row named {brief(found[1])} does not hold values; remove it, or rename it. "
            "Predictions go in a JSON or npz file",
        )


def refuse_summary_rows(
    table: Table, labels: list[Column], columns: list[Column], values: Floats
) -> None:
    """Raise on a row that sums up others. `values` has the table's rows and `columns`."""
    last = len(values) - 1
    for label in labels:
        ending = enumerate(deque(label.cells(), _LAST_ROWS), max(len(values) - _LAST_ROWS, 0))
        rows = [row for row, cell in ending if _OVERALL.search(cell.lower())]
        # pandas calls both margins All, and takes their means over data that is not in the table.
        margin = last if last in rows and tidy(columns[-1].heading) == "All" else None
        rows += [row for row, _ in itertools.islice(matches(label, _SUM), _MOST_CHECKED)]
        rows += [row for row, _ in itertools.islice(matches(label, _EMPTY), 1) if row == last]
        for row in rows:
            if row == margin or _sums_up(values[row], values[:row][::-1]):
                problem = "the row looks like a summary of others; remove it, or rename it"
                raise table.error(row, label, problem)


def may_name_summary(heading: str) -> bool:
    words = heading.lower().replace("_", " ")
    return not is_marked(heading) and bool(_SUM.search(words) or _OVERALL.search(words))


def refuse_summary_columns(columns: list[Column], values: Floats) -> None:
    hinted = (index for index, column in enumerate(columns) if may_name_summary(column.heading))
    for index in itertools.islice(hinted, _MOST_CHECKED):
        by_column = values[:_SAMPLE_ROWS].T
        sides = by_column[:index][::-1], by_column[index + 1 :]
        if any(_sums_up(by_column[index], side) for side in sides):
            column = columns[index]
            raise InputError(f"{column.label} looks like a summary; {how_to_settle(column)}")


def _sums_up(line: Floats, others: Floats) -> bool:
    """Return whether `line` is the mean of `others`, or the sum of the first two or more."""
    if len(others) < 2:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        sums = others.cumsum(axis=0)
        sums[0] = sums[-1] / len(others)
        return bool(np.isclose(sums, line, rtol=_ROUNDING, atol=0).all(axis=1).any())


def matches(column: Column, pattern: re.Pattern[str]) -> Iterator[tuple[int, re.Match[str]]]:
    """Yield each match of `pattern` in the lower-cased cells, after its row."""
    start = 0
    for text in column.texts():
        lowered = f"{JOINT}{text}{JOINT}".lower()
        for found in pattern.finditer(lowered):
            yield start + lowered.count(JOINT, 1, found.start() + 1), found
        start += text.count(JOINT) + 1
