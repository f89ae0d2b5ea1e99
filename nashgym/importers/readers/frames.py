"""Typed columns as a table: a pandas DataFrame, a Parquet file or a matrix."""

from pathlib import Path
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import require, require_extra
from nashgym.disk.access import MAX_CELLS, MAX_COLUMNS, as_damage, check_count
from nashgym.importers.cells.text import cell_text
from nashgym.importers.options import ReadOptions
from nashgym.importers.table import Column, Table, pack

_RUN = 2**12  # cells to a run, so that looking at a column's start converts few of them


def is_frame(source: object) -> bool:
    return all(hasattr(source, name) for name in ("columns", "index", "iloc"))


def read_frame(frame: Any, options: ReadOptions) -> Table:
    options.refuse("a DataFrame", "header", "encoding", "sheet")
    rows, width = frame.shape
    require(rows and width, "the DataFrame is empty")
    check_count(width, MAX_COLUMNS, "columns")
    check_count(rows * width, MAX_CELLS, "cells")
    columns = [
        _column(_heading(name), series, position, options)
        for position, (name, series) in enumerate(frame.items(), 1)
    ]
    # Levels of the index get position 0, so that the frame's own columns count from 1.
    index = [_column(heading, level, 0, options) for heading, level in _index_levels(frame)]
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
    """Return a matrix as a table whose columns have no names."""
    require(matrix.ndim == 2 and matrix.dtype.kind in "biuf", "it is not a matrix of numbers")
    columns = [number_column("", k, cells.astype(float)) for k, cells in enumerate(matrix.T, 1)]
    return Table(columns, range(1, len(matrix) + 1), notes, typed=True)


def number_column(heading: str, position: int, numbers: Floats) -> Column:
    return Column(heading, position, [numbers[k : k + _RUN] for k in range(0, len(numbers), _RUN)])


def typed_column(heading: str, position: int, cells: Any, options: ReadOptions) -> Column:
    """Return a column of Python objects, among which None is an empty cell."""
    runs = (cells[start : start + _RUN] for start in range(0, len(cells), _RUN))
    packs = [pack([cell_text(cell, options.decimal) for cell in run]) for run in runs]
    return Column(heading, position, packs)


def read_parquet(path: Path, options: ReadOptions) -> Table:
    options.refuse("a Parquet file", "header", "encoding", "sheet")
    require_extra("pyarrow", "parquet", "reading Parquet")
    from pyarrow import parquet

    with as_damage(), path.open("rb") as opened:
        file = parquet.ParquetFile(opened)
        check_count(file.metadata.num_rows * file.metadata.num_columns, MAX_CELLS, "cells")
        table = file.read()
        require(table.num_rows and table.num_columns, "there are no values in it")
        # pandas stores its index among the columns.
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        named = list(zip(table.column_names, table.columns, strict=True))
        levels = [
            _arrow_column(n.strip("_"), 0, cells, options) for n, cells in named if n in index
        ]
        own = enumerate((pair for pair in named if pair[0] not in index), 1)
        columns = [_arrow_column(name, place, cells, options) for place, (name, cells) in own]
    return Table(levels + columns, range(1, table.num_rows + 1), [], typed=True)


def _arrow_column(heading: str, position: int, cells: Any, options: ReadOptions) -> Column:
    from pyarrow import types

    if types.is_floating(cells.type) or types.is_boolean(cells.type):
        return number_column(heading, position, cells.cast("float64").to_numpy())
    if types.is_temporal(cells.type):
        cells = cells.cast("string")  # Python's own times have no nanoseconds
    return typed_column(heading, position, cells.to_pylist(), options)
