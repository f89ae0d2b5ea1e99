"""A pandas DataFrame as a table, without importing pandas."""

from typing import Any

import numpy as np

from nashgym.core.errors import require
from nashgym.importers.options import ReadOptions
from nashgym.importers.readers.workbook import cell_text
from nashgym.importers.table import Column, NumberColumn, Table, pack
from nashgym.storage.limits import MAX_CELLS, MAX_COLUMNS, check_count

_RUN = 2**16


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
        numbers = series.to_numpy(dtype=np.float64, na_value=np.nan)
        return NumberColumn(heading, position, [], numbers)
    packs = []
    for start in range(0, len(series), _RUN):
        run = series.array[start : start + _RUN]
        cells = zip(run.tolist(), run.isna().tolist(), strict=True)
        packs.append(pack(["" if gap else cell_text(cell, options.decimal) for cell, gap in cells]))
    return Column(heading, position, packs)
