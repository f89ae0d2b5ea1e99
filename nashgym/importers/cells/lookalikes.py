"""Columns of numbers that look like ids, years or times rather than an agent's values."""

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.importers.cells.dates import LEAST_TIMESTAMP

_COUNT = "a running number"
_IDS = "ids"

# Columns such as 1, 2, 3 are common in hand-made instances of fewer rows than this.
_SURE_ROWS = 5
_MANY_ROWS = 20


def lookalikes(values: Floats, ids_may_repeat: bool = True) -> dict[int, str]:
    """Return what each such column of `values` looks like, by its index.

    Ids may repeat in a log, but not where each row is an agent. They are never all the same.
    """
    rows, columns = values.shape
    if rows < 2 or columns < 2:
        return {}
    lows, highs = values.min(axis=0), values.max(axis=0)
    early_whole = (values[:100] % 1 == 0).all(axis=0)
    typical = np.sort(highs)[(columns - 1) // 2]
    all_years = bool((lows >= 1900).all() and (highs <= 2100).all())
    is_far = (lows >= LEAST_TIMESTAMP) & (highs / 1.1 <= lows) & (lows / 50 > typical)
    found = dict.fromkeys(np.flatnonzero(is_far & ~early_whole).tolist(), "timestamps")
    for index in np.flatnonzero(early_whole & (highs >= 2) & (highs < 2.0**63)).tolist():
        column, low, high = values[:, index], lows[index], highs[index]
        if (column % 1).any():
            continue
        # One year or date may hold for every row, but not if no other column has a value.
        if low == high and np.count_nonzero(highs) == 1:
            continue
        may_be_ids = low < high if ids_may_repeat else len(np.unique(column)) == rows
        if low >= 1900 and high <= 2100 and not all_years:
            found[index] = "years"
        elif rows > 2 and low >= 1000 and high <= 10 * low and low / 50 > typical:
            if may_be_ids or low >= LEAST_TIMESTAMP:
                found[index] = "ids or timestamps"
        elif rows > 2 and index == 0 and _labels_fractions(values):
            found[index] = _IDS
        elif _counts(column, is_first=index == 0):
            found[index] = _COUNT
        elif rows >= 8 and index == 0 and _rises_alone(values):
            found[index] = "sorted ids or times"
        elif rows >= _MANY_ROWS and _towers_without_repeats(column, typical):
            found[index] = _IDS
    return found


def is_sure(kind: str, column: Floats, index: int) -> bool:
    """Whether the likeness is strong enough to stop for. A weak one is only noted."""
    starts_like_an_index = index == 0 and not 0 < column[0] < 100
    return kind not in (_COUNT, _IDS) or len(column) >= _SURE_ROWS or starts_like_an_index


def _counts(column: Floats, is_first: bool) -> bool:
    steps = np.diff(column)
    # A log's item numbers repeat.
    allowed = (steps == 1) | ((steps == 0) & is_first)
    return bool(allowed.all() and steps.sum() >= 2)


def _labels_fractions(values: Floats) -> bool:
    """Whether the first column is all different, and nearly everything beside it a fraction."""
    mostly_fractions = np.mean(values[:100, 1:] % 1 > 0) > 0.8
    return bool(mostly_fractions and len(np.unique(values[:, 0])) == len(values))


def _towers_without_repeats(column: Floats, typical: float) -> bool:
    """Ids spread evenly. The values of hard instances grow by factors."""
    middle = np.median(column)
    is_large = middle / 20 > typical and column.max() < 10 * middle
    return bool(is_large and len(np.unique(column)) == len(column))


def _rises_alone(values: Floats) -> bool:
    """Whether only the first column rises, and not by the factors that hard instances grow by."""
    rising = np.flatnonzero((values[1:] > values[:-1]).all(axis=0)).tolist()
    return bool(rising == [0] and values[-1, 0] < 1.4 * values[-2, 0])
