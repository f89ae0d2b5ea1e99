"""Which columns of a wide table hold values."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable

from nashgym.core.errors import InputError, require
from nashgym.importers.cells.dates import is_moment
from nashgym.importers.cells.roles import (
    Role,
    has_unit,
    is_bookkeeping,
    may_describe_response,
    role_of,
    shows_export,
)
from nashgym.importers.cells.text import is_number, stands_for_number, tidy
from nashgym.importers.layouts.times import kind_of_time
from nashgym.importers.options import ReadOptions, flag
from nashgym.importers.readers.heading import is_counting
from nashgym.importers.table import JOINT, SAMPLE_CELLS, Column, Table, listing

_PICK_MANY = ("ignore_columns", "agent_columns", "time_column")
_PICK_ONE = ("supply_column", "item_column", "agent_column", "value_column")
_LABELS = (Role.TIME, Role.PERIOD, Role.ITEM, Role.LABEL, Role.AGENT, Role.SUMMARY)
_INDEX = "an index without a name"
SURVEYS_OWN = "a survey tool's own record"
# What R, readr, data.table, MATLAB, Julia, Polars and Spark call a first column that had no name.
_STAND_IN = re.compile(r"[Xx](?:\.\d+)?|\.\.\.\d+|rn|(?:V|X|Var|Column|column_)1|_c0")
_WHOLE = re.compile(r"\d+(?:[.,]0*)?")
_NUMERAL = re.compile(rf"{JOINT}[-+\d.,eE ]+(?={JOINT})")

_SHORTEST_PADDED_ID = 3  # 01 and 02 may well be values


class Selection:
    """A table's columns, each handed out to one use, with a record of those set aside."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        self.picked = {option: table.chosen(options, option) for option in _PICK_MANY + _PICK_ONE}
        taken: dict[Column, str] = {}
        for option, columns in self.picked.items():
            require(len(columns) < 2 or option in _PICK_MANY, f"{flag(option)} takes one column")
            for column in columns:
                if column in taken:
                    raise InputError(
                        f"{column.label} is given to {flag(taken[column])} and to {flag(option)}"
                    )
                taken[column] = option
        self.free = {c: _role(c, table) for c in table.columns if c not in taken}
        self.aside: dict[str, list[Column]] = defaultdict(list)
        self.set_aside(self.picked["ignore_columns"], "as asked")

    def having(self, role: Role) -> list[Column]:
        return [column for column, found in self.free.items() if found is role]

    def take(self, option: str, role: Role) -> Column | None:
        """Return the column that the option names, or else the only one whose name has the role."""
        columns = self.picked[option] or self.having(role)
        if len(columns) > 1:
            raise InputError(f"{listing(columns)} could each be {role.value}; give {flag(option)}")
        for column in columns:
            self.free.pop(column, None)
        return columns[0] if columns else None

    def take_times(self, role: Role = Role.TIME) -> list[Column]:
        """Return the columns to order by: those named, a date and a clock, or the only time."""
        columns = self.picked["time_column"] or self._date_and_clock(role)
        for column in columns:
            self.free.pop(column, None)
        if columns:
            return columns
        only = self.take("time_column", role)
        return [only] if only else []

    def _date_and_clock(self, role: Role) -> list[Column]:
        wanted = sorted(self.having(role), key=lambda column: tidy(column.heading).lower())
        if [tidy(column.heading).lower() for column in wanted] == ["date", "time"]:
            return wanted
        named = self.having(Role.TIME) + self.having(Role.PERIOD) if wanted else []
        dates = [column for column in named if kind_of_time(column) == "date"]
        clocks = [column for column in named if kind_of_time(column) == "clock"]
        is_pair = len(dates) == len(clocks) == 1 and {*wanted} <= {*dates, *clocks}
        return dates + clocks if is_pair else []

    def take_values(self) -> list[Column]:
        """Return the columns left once labels are set aside."""
        if self.picked["agent_columns"]:
            self.set_aside(list(self.free), "not among --agent-columns")
            return self.picked["agent_columns"]
        has_header = any(column.heading.strip() for column in self.table.columns)
        self._set_aside_bookkeeping()
        self._set_aside_row_names()
        for column, role in list(self.free.items()):
            unnamed = has_header and not column.heading.strip()
            if role in _LABELS:
                self.set_aside([column], f"by its name, {role.value}")
            elif column.position == 0 or column.is_index:
                self.set_aside([column], "an index")
            elif unnamed and column is self.table.columns[0]:
                self.set_aside([column], _INDEX)
            elif is_text(column):
                self.set_aside([column], "text or dates")
            elif unnamed or role in (Role.QUANTITY, Role.WEIGHT, Role.SUPPLY):
                what = f"may be {role.value}" if role else "has numbers but no name"
                raise InputError(f"{column.label} {what}; {how_to_settle(column)}")
            elif _is_padded(column):
                raise InputError(f"{column.label} looks like ids; {how_to_settle(column)}")
        measured = [column for column in self.free if has_unit(column.heading)]
        if measured and 2 * len(measured) < len(self.free):
            column = measured[0]
            raise InputError(
                f"{column.label} may be {Role.QUANTITY.value}; {how_to_settle(column)}"
            )
        require(self.free, "no column holds values; name them with --agent-columns")
        return list(self.free)

    def _set_aside_bookkeeping(self) -> None:
        """Set aside what a survey tool has recorded of each response."""
        if any(shows_export(column.heading) for column in self.table.columns):
            self.set_aside([c for c in self.free if is_bookkeeping(c.heading)], SURVEYS_OWN)
        doubtful = [c for c in self.free if may_describe_response(c.heading) and not is_text(c)]
        if len(doubtful) > 1:
            raise InputError(
                f"{listing(doubtful)} may be {SURVEYS_OWN}; set them aside with --ignore-columns "
                f"{','.join(column.reference for column in doubtful)}, or list the columns of "
                "values with --agent-columns"
            )

    def _set_aside_row_names(self) -> None:
        """Set aside an index that a program read as a column, and gave a name of its own making."""
        first, *rest = self.table.columns
        has_index = not first.heading.strip() or first.position == 0
        columns = rest if has_index else [first, *rest]
        leading = list(itertools.takewhile(lambda c: _STAND_IN.fullmatch(tidy(c.heading)), columns))
        if len(leading) in (0, len(columns)):
            return
        names = {tidy(column.heading) for column in columns}
        is_from_r = has_index and is_counting(list(first.cells()), 1)
        for column in leading:
            name = tidy(column.heading)
            if column not in self.free or _next_in_series(name) in names or not _are_ids(column):
                continue
            if name.startswith("x") and not is_from_r:  # only later tidying turns R's X into x
                continue
            if not (is_from_r or name.startswith("...")):
                raise InputError(f"{column.label} may be old row names; {how_to_settle(column)}")
            self.set_aside([column], "the row names of an earlier file")

    def set_aside(self, columns: Iterable[Column], reason: str) -> None:
        for column in columns:
            self.free.pop(column, None)
            self.aside[reason].append(column)

    def labels(self) -> list[Column]:
        """Return the columns that were set aside without being asked for, left to right."""
        found = (columns for reason, columns in self.aside.items() if reason != "as asked")
        return sorted(itertools.chain(*found), key=lambda column: column.position)

    def notes(self) -> list[str]:
        return [f"Set aside {listing(found)}: {reason}." for reason, found in self.aside.items()]


def how_to_settle(column: Column) -> str:
    return (
        f"set it aside with --ignore-columns {column.reference}, "
        "or list the columns of values with --agent-columns"
    )


def is_text(column: Column) -> bool:
    """Return whether it holds labels only.

    One number among them makes it a damaged column of values.
    """
    sample = list(itertools.islice(filter(str.strip, column.cells()), 1))
    if not sample or is_number(sample[0]):
        return False
    sample = list(itertools.islice(filter(str.strip, column.cells()), SAMPLE_CELLS))
    if all(stands_for_number(cell) and not is_moment(cell) for cell in sample):
        return False
    numerals = (_NUMERAL.findall(JOINT + text + JOINT) for text in column.texts())
    return not any(is_number(cell[1:]) for cell in itertools.chain.from_iterable(numerals))


def _next_in_series(name: str) -> str | None:
    """Return the name that would follow if this one named an agent, as Y does X, and V2 does V1."""
    if name in ("X", "x"):
        return "Y" if name.isupper() else "y"
    return name[:-1] + str(int(name[-1]) + 1) if name[-1].isdigit() and "." not in name else None


def _are_ids(column: Column) -> bool:
    cells, codes = column.coded()
    return len(cells) == len(codes) and all(map(_WHOLE.fullmatch, cells))


def _is_padded(column: Column) -> bool:
    cells = column.first_cells(SAMPLE_CELLS)
    is_even = all(
        cell.isdecimal() and len(cell) == len(cells[0]) >= _SHORTEST_PADDED_ID for cell in cells
    )
    return is_even and any(cell[0] == "0" for cell in cells)


def _role(column: Column, table: Table) -> Role | None:
    role = role_of(column.heading)
    # Among agents A to Z there is one named T.
    if role and column.heading.strip() in ("T", "t") and column is not table.columns[0]:
        others = (other.heading.strip() for other in table.columns)
        return None if column.heading.strip() == "T" or "s" in others else role
    if role and tidy(column.heading).lower() == "second":  # as in first, second, third
        return None if any(tidy(c.heading).lower() == "first" for c in table.columns) else role
    return role
