"""Columns of text as floats, under one decimal mark for the whole table."""

import math
import re
from collections.abc import Sequence

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.display import counted
from nashgym.core.errors import brief
from nashgym.disk.syntax import underflows
from nashgym.importers.cells.text import (
    UNCALCULATED,
    UNCALCULATED_PROBLEM,
    is_gap,
    is_missing,
    is_number,
    number,
)
from nashgym.importers.options import ReadOptions
from nashgym.importers.table import JOINT, Column, Table

_TINY = re.compile(r"-\d{3}")  # an exponent with which a number may underflow
_LEAST_GROUPED = 1000  # a smaller number has no thousands to group


class NumberReader:
    """A reader of `columns` as floats, whose decimal mark is given or shown by one of their cells.

    With a `fixed_layout`, errors do not suggest options that change the columns or fill cells.
    """

    def __init__(
        self,
        table: Table,
        columns: Sequence[Column],
        options: ReadOptions,
        fixed_layout: bool = False,
    ) -> None:
        self._fixed_layout = fixed_layout
        self._table = table
        self._empty_as_zero = options.empty_as_zero
        self._empty_cells = 0
        self._grouped: str | None = None
        self._shown_by = "--decimal"
        texts = [column for column in columns if column.written()]
        self._decimal = options.decimal or self._find_decimal(texts)

    def values(self, columns: Sequence[Column]) -> Floats:
        """Return the values, rows × columns, which are finite and not negative."""
        values = np.empty((len(self._table), len(columns)))
        for index, column in enumerate(columns):
            values[:, index] = self._floats(column, is_value=True)
        wrong = ~((values >= 0) & (values < np.inf))
        if wrong.any():
            row, index = divmod(int(wrong.argmax()), len(columns))
            problem = f"{values[row, index]} is not allowed; values are finite and not negative"
            raise self._table.error(row, columns[index], problem)
        return values

    def supplies(self, column: Column) -> Floats:
        supplies = self._floats(column, is_value=False)
        wrong = ~((supplies > 0) & (supplies < np.inf))
        if wrong.any():
            row = int(wrong.argmax())
            problem = f"{supplies[row]} is not allowed; a supply is positive and finite"
            raise self._table.error(row, column, problem)
        return supplies

    def notes(self) -> list[str]:
        notes = ["The decimal mark is a comma."] if self._decimal == "comma" else []
        if self._grouped:
            notes.append(f"Thousands are grouped: {self._grouped}.")
        if self._empty_cells:
            notes.append(f"Read {counted(self._empty_cells, 'empty cell')} as 0.")
        return notes

    def _find_decimal(self, columns: Sequence[Column]) -> str:
        table = self._table
        has_comma = any("," in text for column in columns for text in column.written())
        if table.usual_point and not has_comma:
            return "point"
        doubt = None
        for column in columns:
            if not any("," in text or "." in text for text in column.written()):
                continue
            for row, cell in enumerate(column.cells()):
                if "," not in cell and ("." not in cell or table.typed):
                    continue
                point = number(cell, "point")
                comma = number(cell, "comma")
                if point is not None and comma is not None:
                    if "," in cell or not table.usual_point:
                        problem = f"{brief(cell)} could be {point:g} or {comma:g}"
                        doubt = doubt or (row, column, problem)
                elif point is not None or comma is not None:
                    if table.typed:
                        doubt = doubt or (row, column, f"{brief(cell)} is stored as text")
                        break
                    self._shown_by = f"{brief(cell)} in {table.place(row, column)}"
                    return "point" if comma is None else "comma"
        if doubt:
            row, column, problem = doubt
            raise table.error(row, column, f"{problem}; give --decimal point or --decimal comma")
        return "point"

    def _floats(self, column: Column, is_value: bool) -> Floats:
        floats: Floats = np.empty(len(self._table))
        start = 0
        for text in column.packs:
            if isinstance(text, str):
                run = np.array(self._plain(text) or self._cells(text, start, column, is_value))
            else:
                run = np.where(missing := np.isnan(text), 0.0, text)
                if missing.any():
                    row = start + int(missing.argmax())
                    self._empty(row, column, is_value, "the value is missing (NaN)")
                    self._empty_cells += int(missing.sum())
            floats[start : start + len(run)] = run
            start += len(run)
        return floats

    def _plain(self, text: str) -> list[float] | None:
        """Read a run of cells quickly, or return None unless `float` reads it as `number` does."""
        grouping = "," if self._decimal == "point" else "."
        if grouping in text or "_" in text or "n" in text or "N" in text or _TINY.search(text):
            return None
        try:
            return list(map(float, text.replace(",", ".").split(JOINT)))
        except ValueError:
            return None

    def _cells(self, text: str, start: int, column: Column, is_value: bool) -> list[float]:
        cells = enumerate(text.split(JOINT), start)
        return [self._cell(cell, row, column, is_value) for row, cell in cells]

    def _cell(self, cell: str, row: int, column: Column, is_value: bool) -> float:
        cell = cell.strip()
        if is_gap(cell):
            problem = f"{brief(cell)} is not a finite number" if cell else "the cell is empty"
            self._empty(row, column, is_value, problem)
            self._empty_cells += 1
            return 0.0
        value = number(cell, self._decimal)
        if value is None:
            raise self._table.error(row, column, self._why_no_number(cell, column))
        if underflows(cell, value) or math.isinf(value):
            raise self._table.error(row, column, f"{brief(cell)} is out of range; rescale it")
        if not self._grouped and abs(value) >= _LEAST_GROUPED:
            mark = "." if self._decimal == "point" else ","
            if re.search(rf"\d[^\deE{mark}]\d", cell):
                self._grouped = f"{brief(cell)} is {value:.15g}"
        return value

    def _empty(self, row: int, column: Column, is_value: bool, problem: str) -> None:
        if not (is_value and self._empty_as_zero):
            can_fill = is_value and not self._fixed_layout
            fix = ", or read it as 0 with --empty-as-zero" if can_fill else ""
            raise self._table.error(row, column, f"{problem}; fill it in{fix}")

    def _why_no_number(self, cell: str, column: Column) -> str:
        if cell == UNCALCULATED:
            return UNCALCULATED_PROBLEM
        if is_number(cell):
            return (
                f"{brief(cell)} does not fit the decimal {self._decimal} of {self._shown_by}; "
                "write all numbers one way"
            )
        kind = "a finite number" if is_missing(cell) else "a number"
        aside = f", or set the column aside with --ignore-columns {column.reference}"
        return f"{brief(cell)} is not {kind}; correct it{'' if self._fixed_layout else aside}"
