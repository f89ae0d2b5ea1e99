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

_STRONG = 8.5  # a chance of about 1 in 5,000
_MOST_FROM_A_SCALE = math.log(2.5)  # for each cell; agents may well differ in scale
_MOST_LOG_COLUMNS = 5  # two ids, a value, a time and one more
_TRIPLET = 3  # the columns of an agent, an item and a value
_DOUBT_PER_COLUMN = 3  # each column beyond a triplet makes a log less likely
_STRAY_REPEATS = 50  # a log repeats a pair this many times more rarely than chance would
_LEAST_RANKED = 3  # two columns are in order by chance too often
_RANKING_ROWS = 1000  # enough to tell, and quick to sort
_MOST_NAMED_COLUMNS = 12  # a longer list is no advice that anyone would type
_ID_LEAD = 5  # ids of a log tower over its values by this factor
_FRACTION_LEAD = 5  # beside fractions, whole numbers are more surely no values


_COUNT = "a running number"
_IDS = "ids"

# Columns such as 1, 2, 3 are common in hand-made instances of fewer rows than this.
_SURE_ROWS = 5
_RISING_ROWS = 8  # fewer values are in rising order by chance too often
_MANY_ROWS = 20  # fewer values are all different by chance too often
_SAMPLE_ROWS = 100  # enough to rule out most columns cheaply
_FIRST_YEAR = 1900
_LAST_YEAR = 2100
_LEAST_LONG_ID = 1000  # smaller numbers are common as values
_LEAST_ROUND_START = 100  # a count from here, or from 0, is hardly meant as values
_INT64_LIMIT = 2.0**63  # no program counts further
# Ids and times lie close together, where the values of hard instances grow by factors.
_TIMESTAMP_SPREAD = 1.1
_ID_SPREAD = 10
_LEAST_GROWTH = 1.4
# How many times larger than a typical column ids are. Less will do if none of many repeats.
_FAR_ABOVE = 50
_WELL_ABOVE = 20
_MOSTLY = 0.8  # a column of fractions has a few whole numbers too


def refuse_disguises(labels: list[Column], columns: list[Column], values: Floats) -> None:
    """Raise if the values look like an event log or like rankings.

    `labels` are the columns that were set aside, and `columns` those of `values`.
    """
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
    return max(_ranking_evidence(values), _ranking_evidence(values.T)) > _STRONG


def refuse_triplets(labels: list[Column], columns: list[Column], values: Floats) -> None:
    codes = {
        label: label.coded()[1]
        for label in labels[:_TRIPLET]
        if role_of(label.heading) is not Role.TIME
    }
    if any(role_of(c.heading) is Role.ITEM and _are_distinct(ids) for c, ids in codes.items()):
        return
    whole = [index for index in range(min(len(columns), 2)) if not (values[:, index] % 1).any()]
    ids = {index: np.unique(values[:, index], return_inverse=True)[1] for index in whole}
    for label, own in codes.items():
        is_like_a_log = len(columns) == 2 and 0 in ids and not _are_distinct(own)
        if (
            is_like_a_log
            and not _are_distinct(ids[0])
            and _distinct_pairs_evidence(own, ids[0]) >= 0
        ):
            raise _as_a_log([label, *columns], columns)
    if len(whole) < 2 or len(columns) < _TRIPLET:
        return
    odd = lookalikes(values)
    has_times = any(index >= _TRIPLET and "timestamps" in kind for index, kind in odd.items())
    evidence = _distinct_pairs_evidence(ids[0], ids[1]) + sum(
        _scale_evidence(values[:, k], values[:, 2]) for k in whole
    )
    evidence += max(map(_order_evidence, ids.values())) - _DOUBT_PER_COLUMN * (
        len(columns) - _TRIPLET
    )
    if has_times or evidence > _STRONG:
        raise _as_a_log(columns, [] if has_times else columns)


def _are_distinct(codes: Ints) -> bool:
    return int(codes.max()) + 1 == len(codes)


def _distinct_pairs_evidence(first: Ints, second: Ints) -> float:
    """Weigh that no pair recurs, although the ids do.

    Return minus infinity if more than a few pairs do.
    """
    rows = len(first)
    chance = math.prod(float(((np.bincount(ids) / rows) ** 2).sum()) for ids in (first, second))
    expected = rows * (rows - 1) / 2 * chance
    repeats = rows - 1 - joint_ranks(first, second).max()
    if _are_distinct(first) or _are_distinct(second):
        return 0.0
    return expected if repeats <= min(expected, rows) / _STRAY_REPEATS else -math.inf


def _scale_evidence(ids: Floats, values: Floats) -> float:
    """Weigh that whole numbers count up and stop short of the values, or tower over them."""
    kinds = np.unique(ids)
    top = max(values.max(), 1.0) * (_FRACTION_LEAD if (values % 1).any() else 1)
    is_counted = 1 < len(kinds) < len(ids) and kinds[0] <= 1 and (np.diff(kinds) == 1).all()
    is_even = np.median(ids) > _ID_LEAD * top and ids.max() < _ID_SPREAD * np.median(ids)
    if is_even:  # the values of hard instances grow by factors instead
        return len(ids) * _MOST_FROM_A_SCALE
    if not is_counted:
        return 0.0
    return len(ids) * min(abs(math.log(top / kinds[-1])), _MOST_FROM_A_SCALE)


def _order_evidence(ids: Ints) -> float:
    """Weigh that the rows are sorted by these ids, each of which recurs."""
    counts = np.bincount(ids)
    if (np.diff(ids) < 0).any() or counts.min() < 2:
        return 0.0
    return math.lgamma(len(ids) + 1) - sum(math.lgamma(count + 1) for count in counts.tolist())


def _ranking_evidence(values: Floats) -> float:
    """Weigh that every row is an ordering of 1 to k, or of 0 to k − 1."""
    rows, width = values.shape
    ordered = np.arange(width) + (values[0].min() != 0)
    samples = values[:1], values[:_RANKING_ROWS]  # the first row nearly always settles it
    if width < _LEAST_RANKED or any((np.sort(sample) != ordered).any() for sample in samples):
        return 0.0
    return rows * (width * math.log(width) - math.lgamma(width + 1))


def _as_a_log(roles: list[Column], columns: list[Column]) -> InputError:
    first, second, value = (column.reference for column in roles[:_TRIPLET])
    agent, item = (second, first) if role_of(roles[0].heading) is Role.ITEM else (first, second)
    otherwise = f"; if every column is an agent, {_as_a_matrix(columns)}" if columns else ""
    return InputError(
        f"{roles[0].label} and {roles[1].label} look like the ids of an event log: give "
        f"--agent-column {agent} --item-column {item} --value-column {value}, or the first two "
        f"the other way round, and --time-column if it has times{otherwise}"
    )


def _as_a_matrix(columns: list[Column]) -> str:
    if len(columns) > _MOST_NAMED_COLUMNS:
        return "list the columns with --agent-columns"
    return f"give --agent-columns {','.join(column.reference for column in columns)}"


def lookalikes(values: Floats, ids_may_repeat: bool = True) -> dict[int, str]:
    """Return the columns that look like ids, years or times, and which of these, by index.

    Ids may repeat in a log, but not where each row is an agent. They are never all the same.
    """
    rows, columns = values.shape
    if rows < 2 or columns < 2:
        return {}
    lows = values.min(axis=0)
    highs = values.max(axis=0)
    early_whole = (values[:_SAMPLE_ROWS] % 1 == 0).all(axis=0)
    typical = np.sort(highs)[(columns - 1) // 2]
    all_years = bool((lows >= _FIRST_YEAR).all() and (highs <= _LAST_YEAR).all())
    is_narrow = highs / _TIMESTAMP_SPREAD <= lows
    is_far = (lows >= LEAST_TIMESTAMP) & is_narrow & (lows / _FAR_ABOVE > typical)
    found = dict.fromkeys(np.flatnonzero(is_far & ~early_whole).tolist(), "timestamps")
    for index in np.flatnonzero(early_whole & (highs >= 2) & (highs < _INT64_LIMIT)).tolist():
        column = values[:, index]
        low = lows[index]
        high = highs[index]
        if (column % 1).any():
            continue
        # One year or date may hold for every row, but not if no other column has a value.
        if low == high and np.count_nonzero(highs) == 1:
            continue
        is_long = low >= _LEAST_LONG_ID and high <= _ID_SPREAD * low
        may_be_ids = low < high if ids_may_repeat else len(np.unique(column)) == rows
        if low >= _FIRST_YEAR and high <= _LAST_YEAR and not all_years:
            found[index] = "years"
        elif rows > 2 and is_long and low / _FAR_ABOVE > typical:
            if may_be_ids or low >= LEAST_TIMESTAMP:
                found[index] = "ids or timestamps"
        elif rows > 2 and index == 0 and _labels_fractions(values):
            found[index] = _IDS
        elif _counts(column, is_first=index == 0):
            found[index] = _COUNT
        elif rows >= _RISING_ROWS and index == 0 and _rises_alone(values):
            found[index] = "sorted ids or times"
        elif rows >= _MANY_ROWS and _towers_without_repeats(column, typical):
            found[index] = _IDS
    return found


def is_sure(kind: str, column: Floats, index: int) -> bool:
    """Return whether the likeness is strong enough to stop for. A weak one is only noted."""
    starts_like_an_index = index == 0 and not 0 < column[0] < _LEAST_ROUND_START
    return kind not in (_COUNT, _IDS) or len(column) >= _SURE_ROWS or starts_like_an_index


def _counts(column: Floats, is_first: bool) -> bool:
    steps = np.diff(column)
    # A log's item numbers repeat.
    allowed = (steps == 1) | ((steps == 0) & is_first)
    return bool(allowed.all() and steps.sum() >= 2)


def _labels_fractions(values: Floats) -> bool:
    """Return whether the first column is all different, and the rest are mostly fractions."""
    mostly_fractions = np.mean(values[:_SAMPLE_ROWS, 1:] % 1 > 0) > _MOSTLY
    return bool(mostly_fractions and len(np.unique(values[:, 0])) == len(values))


def _towers_without_repeats(column: Floats, typical: float) -> bool:
    """Return whether a column is large, evenly spread and without repeats, as ids are."""
    middle = np.median(column)
    is_large = middle / _WELL_ABOVE > typical and column.max() < _ID_SPREAD * middle
    return bool(is_large and len(np.unique(column)) == len(column))


def _rises_alone(values: Floats) -> bool:
    """Return whether only the first column rises, and more slowly than hard instances do."""
    rising = np.flatnonzero((values[1:] > values[:-1]).all(axis=0)).tolist()
    return bool(rising == [0] and values[-1, 0] < _LEAST_GROWTH * values[-2, 0])
