"""A pandas DataFrame or a matrix as a table, without importing pandas."""

from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.importers.cells.text import cell_text
from nashgym.importers.options import ReadOptions
from nashgym.importers.table import Column, Table, pack
from nashgym.storage.limits import MAX_CELLS, MAX_COLUMNS, check_count

_RUN = 2**12


def is_frame(source: object) -> bool:
    return all(hasattr(source, name) for name in ("columns", "index", "iloc"))


def read_frame(frame: Any, options: ReadOptions) -> Table:
    options.refuse("a DataFrame", "header", "encoding", "sheet")
    rows, width = frame.shape
    require(rows and width, "the DataFrame is empty")
    check_count(width, MAX_COLUMNS, "columns")
    check_count(rows * width, MAX_CELLS, "cells")
    series = [(_heading(name), cells) for name, cells in frame.items()]
    columns = [_column(*named, place, options) for place, named in enumerate(series, 1)]
    # Levels of the index get position 0, so that the frame's own columns count from 1.
    index = [_column(*named, 0, options) for named in _index_levels(frame)]
    return Table(index + columns, range(1, rows + 1), [], typed=True)


def _heading(name: object) -> str:
    return " ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _index_levels(frame: Any) -> list[tuple[str, Any]]:
    index = frame.index
    if index.names == [None] and index.dtype.kind in "iu":
        return []
    levels = map(index.get_level_values, range(index.nlevels))
    return [("index" if level.name is None else _heading(level.name), level) for level in levels]


def _column(heading: str, series: Any, position: int, options: ReadOptions) -> Column:
    if series.dtype.kind in "fb":
        return number_column(heading, position, series.to_numpy(dtype=float, na_value=np.nan))
    gaps = np.asarray(series.isna())
    return typed_column(heading, position, np.where(gaps, None, series.to_numpy(object)), options)


def matrix_table(matrix: np.ndarray, notes: list[str]) -> Table:
    """Its columns have no names."""
    require(matrix.ndim == 2 and matrix.dtype.kind in "biuf", "it is not a matrix of numbers")
    columns = [number_column("", k, cells.astype(float)) for k, cells in enumerate(matrix.T, 1)]
    return Table(columns, range(1, len(matrix) + 1), notes, typed=True)


def number_column(heading: str, position: int, numbers: Floats) -> Column:
    return Column(heading, position, [numbers[k : k + _RUN] for k in range(0, len(numbers), _RUN)])


def typed_column(heading: str, position: int, cells: Any, options: ReadOptions) -> Column:
    """From a sequence of Python objects, with None for an empty cell."""
    runs = (cells[start : start + _RUN] for start in range(0, len(cells), _RUN))
    packs = [pack([cell_text(cell, options.decimal) for cell in run]) for run in runs]
    return Column(heading, position, packs)
