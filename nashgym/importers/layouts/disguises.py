"""Wide tables whose numbers may be no values at all: the ids of an event log, or ranks.

A small matrix of small whole numbers can look like either by chance. So each likeness is weighed,
as minus the logarithm of its chance in a matrix of random values, and only strong ones stop.
"""

import math

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.core.errors import InputError
from nashgym.importers.cells.lookalikes import lookalikes
from nashgym.importers.cells.names import default_names
from nashgym.importers.cells.roles import Role, role_of
from nashgym.importers.cells.text import is_marked
from nashgym.importers.layouts.times import joint_ranks
from nashgym.importers.table import Column

_STRONG = 8.5
_MOST_FROM_A_SCALE = math.log(2.5)  # for each cell; agents may well differ in scale
_MOST_LOG_COLUMNS = 5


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
