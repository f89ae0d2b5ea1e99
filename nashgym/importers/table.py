"""A table as columns of cells, whatever it was read from."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashgym.core import display
from nashgym.core.arrays import Floats, Ints
from nashgym.core.display import counted
from nashgym.core.errors import InputError, brief, require, suggest
from nashgym.importers.cells.text import cell_text, folded, tidy
from nashgym.importers.options import ReadOptions, flag

# Cells are stored joined by this. A string for each would take several times the memory.
JOINT = "\0"
SAMPLE_CELLS = 100  # enough of a column to tell what it holds

# These keep a note or an error to a few lines.
_MOST_NAMES = 60
_MOST_LISTED_COLUMNS = 5
_MOST_SUGGESTED_COLUMNS = 30
MOST_CHOICES = 10
NAME_WIDTH = 40
NOTE_WIDTH = 200


def pack(cells: Sequence[Any]) -> str | Floats:
    """Return a run of cells in its stored form.

    Floats that came as such stay so, and NaN among them is an empty cell.
    """
    try:
        packed = JOINT.join(cells)
    except TypeError:
        if set(map(type, cells)) == {float}:
            return np.array(cells)
        return pack(list(map(cell_text, cells)))
    if packed.count(JOINT) >= len(cells):
        return JOINT.join(cell.replace(JOINT, "\ufffd") for cell in cells)
    return packed


@dataclass(eq=False, slots=True)
class Column:
    """One column's cells, in runs.

    `heading` is its header cell as written, and `position` counts from 1.

    A DataFrame's index has position 0. `is_index` marks a column that a header calls an index.
    """

    heading: str
    position: int
    packs: list[str | Floats]
    is_index: bool = False

    @property
    def label(self) -> str:
        name = tidy(self.heading)
        return f"column {brief(name, NAME_WIDTH)}" if name else f"column {self.position}"

    @property
    def reference(self) -> str:
        """Return what to give an option to pick this column."""
        name = tidy(self.heading)
        return name if name.isidentifier() or name.isdecimal() else str(self.position)

    def texts(self) -> Iterator[str]:
        """Yield the runs of cells, each joined by `JOINT`."""
        return map(_as_text, self.packs)

    def written(self) -> list[str]:
        """Return the runs that were not stored as numbers."""
        return [run for run in self.packs if isinstance(run, str)]

    def cells(self) -> Iterator[str]:
        for text in self.texts():
            yield from text.split(JOINT)

    def first_cells(self, count: int) -> list[str]:
        return [cell.strip() for cell in itertools.islice(self.cells(), count)]

    def is_blank(self) -> bool:
        return not any(text.replace(JOINT, "").strip() for text in self.texts())

    def coded(self) -> tuple[list[str], Ints]:
        """Return the distinct cells in order of appearance, and each row's index among them."""
        codes: dict[str, int] = {}
        rows = (codes.setdefault(cell.strip(), len(codes)) for cell in self.cells())
        indices = np.fromiter(rows, np.int64)
        return list(codes), indices


def _as_text(run: str | Floats) -> str:
    return run if isinstance(run, str) else JOINT.join(map(cell_text, run.tolist()))


@dataclass(eq=False)
class Table:
    """The rows below the header, column by column.

    Attributes:
        row_numbers: where each row is in the source, from 1.
        notes: how it has been read so far.
        usual_point: whether 1.234 is a fraction unless some other number shows that it is not.
        typed: whether the source stores numbers as such, so they say nothing of its text cells.
    """

    columns: list[Column]
    row_numbers: Sequence[int]
    notes: list[str]
    usual_point: bool = True
    typed: bool = False

    def __len__(self) -> int:
        return len(self.row_numbers)

    def drop(self, row: int) -> None:
        self.row_numbers = [*self.row_numbers[:row], *self.row_numbers[row + 1 :]]
        for column in self.columns:
            start = 0
            for index, run in enumerate(column.packs):
                cells = run.split(JOINT) if isinstance(run, str) else run.tolist()
                if row < start + len(cells):
                    del cells[row - start]
                    column.packs[index : index + 1] = [pack(cells)] if cells else []
                    break
                start += len(cells)

    def place(self, row: int, column: Column) -> str:
        return f"row {self.row_numbers[row]}, {column.label}"

    def error(self, row: int, column: Column, problem: str) -> InputError:
        return InputError(f"{self.place(row, column)}: {problem}")

    def chosen(self, options: ReadOptions, option: str) -> list[Column]:
        """Return the columns that an option names."""
        return [self._find(entry, flag(option)) for entry in options.listed(option)]

    def _find(self, entry: str, option: str) -> Column:
        wanted = folded(entry)
        found = [column for column in self.columns if folded(column.heading) == wanted]
        found = found or [column for column in self.columns if str(column.position) == entry]
        require(len(found) < 2, f"{option}: two columns are named {brief(entry)}; give a position")
        if not found:
            shown = self.columns[:_MOST_SUGGESTED_COLUMNS]
            names = [brief(tidy(column.heading) or column.position).strip("'") for column in shown]
            raise InputError(f"{option}: no column {brief(entry)}; {suggest(entry, names)}")
        return found[0]


def listing(columns: Sequence[Column]) -> str:
    shown = ", ".join(column.label for column in columns[:_MOST_LISTED_COLUMNS])
    hidden = len(columns) - _MOST_LISTED_COLUMNS
    return f"{shown} and {hidden:,} more" if hidden > 0 else shown


def size_note(shape: Sequence[int], layout: str) -> str:
    items, agents = shape
    return f"Read {counted(items, 'item')} and {counted(agents, 'agent')}, {layout}."


def names_note(names: Sequence[str] | None, agents: int) -> str:
    """Name the agents, so that a column that was wrongly taken for one shows."""
    if names is None:
        return f"The agents have no names, so they are numbered from 1 to {agents:,}."
    return f"The agents are {_quoted(names)}."


def items_note(columns: Sequence[Column]) -> list[str]:
    """Name the columns that were taken for items, so that a wrong one shows."""
    names = [tidy(column.heading) for column in columns]
    return [f"The items are {_quoted(names)}."] if any(names) else []


def _quoted(names: Sequence[str]) -> str:
    return display.listing([brief(str(name), NAME_WIDTH) for name in names], _MOST_NAMES)
