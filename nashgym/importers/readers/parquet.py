"""Parquet files, through pyarrow."""

from pathlib import Path
from typing import Any

from nashgym.core.errors import require, require_extra
from nashgym.importers.options import ReadOptions
from nashgym.importers.readers.frames import number_column, typed_column
from nashgym.importers.table import Column, Table
from nashgym.storage.access import as_damage
from nashgym.storage.limits import MAX_CELLS, check_count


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
        levels = [_column(n.strip("_"), 0, cells, options) for n, cells in named if n in index]
        own = enumerate((pair for pair in named if pair[0] not in index), 1)
        columns = [_column(name, place, cells, options) for place, (name, cells) in own]
    return Table(levels + columns, range(1, table.num_rows + 1), [], typed=True)


def _column(heading: str, position: int, cells: Any, options: ReadOptions) -> Column:
    from pyarrow import types

    if types.is_floating(cells.type) or types.is_boolean(cells.type):
        return number_column(heading, position, cells.cast("float64").to_numpy())
    if types.is_temporal(cells.type):
        cells = cells.cast("string")  # Python's own times have no nanoseconds
    return typed_column(heading, position, cells.to_pylist(), options)
