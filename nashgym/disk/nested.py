"""Checks on nested lists, for what NumPy would convert in silence or report without a place."""

from typing import Any

import numpy as np

from nashgym.core.errors import InputError, brief, require
from nashgym.disk.access import check_shape

_LISTS = (list, tuple, np.ndarray)
_PLAIN = {int, float}
_NO_REALS = (bool, str, bytes, complex, *_LISTS)


def check_rows(rows: Any) -> None:
    """Raise unless `rows` is a non-empty table of numbers."""
    require(
        _is_list(rows) and len(rows),
        f"values must be a list with a row for each item, not {brief(rows)}",
    )
    if isinstance(rows, np.ndarray) and rows.dtype.kind != "O":
        require(rows.ndim == 2, f"values must be a table of items × agents, not shape {rows.shape}")
        check_shape(*rows.shape)
        return
    width = len(rows[0]) if _is_list(rows[0]) else 0
    check_shape(len(rows), width)
    check_each_row(rows, width, first=1)


def check_each_row(rows: Any, width: int, first: int) -> None:
    for number, row in enumerate(rows, first):
        if not _is_list(row):
            raise InputError(f"values, row {number}: {brief(row)} is not a list of numbers")
        if len(row) != width:
            raise InputError(
                f"values, row {number}: its length is {len(row)} but that of row 1 is {width}; "
                "every row needs a number for each agent"
            )
        _check_entries(f"values, row {number}, column", row)


def check_range(values: np.ndarray) -> None:
    if values.dtype.kind in "iuf" and (wrong := ~((values >= 0) & (values < np.inf))).any():
        row, column = divmod(int(wrong.argmax()), values.shape[1])
        raise InputError(
            f"values, row {row + 1}, column {column + 1}: {values[row, column]} is not allowed; "
            "values are finite and not negative"
        )


def check_numbers(name: str, numbers: Any) -> None:
    if not _is_list(numbers):
        raise InputError(f"'{name}' must be a list of numbers, not {brief(numbers)}")
    _check_entries(f"{name}, entry", numbers)


def _is_list(value: object) -> bool:
    return isinstance(value, _LISTS) and getattr(value, "ndim", 1) > 0


def _check_entries(place: str, entries: Any) -> None:
    if _PLAIN.issuperset(map(type, entries)):
        return
    for number, entry in enumerate(entries, 1):
        if isinstance(entry, _NO_REALS) or not hasattr(entry, "__float__"):
            raise InputError(f"{place} {number}: {brief(entry)} is not a number; write one there")
