"""Wide tables whose numbers may be no values at all, but ids, years, times or ranks.

A small matrix of small whole numbers can look like an event log or like rankings by chance. So each
likeness is weighed, as minus the logarithm of its chance in a matrix of random values, and only
strong ones stop.
"""

import math

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.core.errors import InputError
from nashgym.importers.cells.dates import LEAST_TIMESTAMP
from nashgym.importers.cells.roles import Role, role_of
from nashgym.importers.cells.text import default_names, is_marked
from nashgym.importers.layouts.times import joint_ranks
from nashgym.importers.table import Column

_STRONG = 8.5
_MOST_FROM_A_SCALE = math.log(2.5)  # for each cell; agents may well differ in scale
_MOST_LOG_COLUMNS = 5


_COUNT = "a running number"
_IDS = "ids"

# Columns such as 1, 2, 3 are common in hand-made instances of fewer rows than this.
_SURE_ROWS = 5
_MANY_ROWS = 20


def refuse_disguises(labels: list[Column], columns: list[Column], values: Floats) -> None:
    """`labels` are the columns that were set aside, and `columns` those of `values`."""
    headings = zip((column.heading for column in columns), default_names(len(columns)), strict=True)
    if all(is_marked(heading) or heading == default for heading, default in headings):
        return  # as `save` writes them
    if len(columns) <= _MOST_LOG_COLUMNS:
        refuse_triplets(labels, columns, values)
    if look_like_ranks(values):
        raise InputError(
            "its numbers look like rankings, which hold no values; if they are values, "
            + _as_a_matrix(columns)
        )


def look_like_ranks(values: Floats) -> bool:
    return max(_ranks(values), _ranks(values.T)) > _STRONG


def refuse_triplets(labels: list[Column], columns: list[Column], values: Floats) -> None:
    codes = {
        label: label.coded()[1] for label in labels[:3] if role_of(label.heading) is not Role.TIME
    }
    if any(role_of(c.heading) is Role.ITEM and _are_distinct(ids) for c, ids in codes.items()):
        return
    whole = [index for index in range(min(len(columns), 2)) if not (values[:, index] % 1).any()]
    ids = {index: np.unique(values[:, index], return_inverse=True)[1] for index in whole}
    for label, own in codes.items():
        is_like_a_log = len(columns) == 2 and 0 in ids and not _are_distinct(own)
        if is_like_a_log and not _are_distinct(ids[0]) and _pairs(own, ids[0]) >= 0:
            raise _as_a_log([label, *columns], columns)
    if len(whole) < 2 or len(columns) < 3:
        return
    odd = lookalikes(values)
    has_times = any(index > 2 and "timestamps" in kind for index, kind in odd.items())
    evidence = _pairs(ids[0], ids[1]) + sum(_scale(values[:, k], values[:, 2]) for k in whole)
    evidence += max(map(_sortedness, ids.values())) - 3 * (len(columns) - 3)
    if has_times or evidence > _STRONG:
        raise _as_a_log(columns, [] if has_times else columns)


def _are_distinct(codes: Ints) -> bool:
    return int(codes.max()) + 1 == len(codes)


def _pairs(first: Ints, second: Ints) -> float:
    """That no pair recurs, although the ids do. Minus infinity if more than a few do."""
    rows = len(first)
    chance = math.prod(float(((np.bincount(ids) / rows) ** 2).sum()) for ids in (first, second))
    expected, repeats = rows * (rows - 1) / 2 * chance, rows - 1 - joint_ranks(first, second).max()
    if _are_distinct(first) or _are_distinct(second):
        return 0.0
    return expected if repeats <= min(expected, rows) / 50 else -math.inf


def _scale(ids: Floats, values: Floats) -> float:
    """That whole numbers count from 0 or 1 and stop short of the values, or tower over them."""
    kinds, top = np.unique(ids), max(values.max(), 1.0) * (5 if (values % 1).any() else 1)
    is_counted = 1 < len(kinds) < len(ids) and kinds[0] <= 1 and (np.diff(kinds) == 1).all()
    is_even = np.median(ids) > 5 * top and ids.max() < 10 * np.median(ids)
    if is_even:  # the values of hard instances grow by factors instead
        return len(ids) * _MOST_FROM_A_SCALE
    return len(ids) * min(abs(math.log(top / kinds[-1])), _MOST_FROM_A_SCALE) if is_counted else 0.0


def _sortedness(ids: Ints) -> float:
    counts = np.bincount(ids)
    if (np.diff(ids) < 0).any() or counts.min() < 2:
        return 0.0
    return math.lgamma(len(ids) + 1) - sum(math.lgamma(count + 1) for count in counts.tolist())


def _ranks(values: Floats) -> float:
    """That every row is an ordering of 1 to k, or of 0 to k − 1."""
    rows, width = values.shape
    ordered = np.arange(width) + (values[0].min() != 0)
    if width < 3 or any((np.sort(part) != ordered).any() for part in (values[:1], values[:1000])):
        return 0.0
    return rows * (width * math.log(width) - math.lgamma(width + 1))


def _as_a_log(roles: list[Column], columns: list[Column]) -> InputError:
    first, second, value = (column.reference for column in roles[:3])
    agent, item = (second, first) if role_of(roles[0].heading) is Role.ITEM else (first, second)
    otherwise = f"; if every column is an agent, {_as_a_matrix(columns)}" if columns else ""
    return InputError(
        f"{roles[0].label} and {roles[1].label} look like the ids of an event log: give "
        f"--agent-column {agent} --item-column {item} --value-column {value}, or the first two "
        f"the other way round, and --time-column if it has times{otherwise}"
    )


def _as_a_matrix(columns: list[Column]) -> str:
    if len(columns) > 12:
        return "list the columns with --agent-columns"
    return f"give --agent-columns {','.join(column.reference for column in columns)}"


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
