"""Steps that propose simpler value tables, and what simpler means."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from nashgym.arrays import Floats
from nashgym.display import short_form

_SAME = 1e-12


def complexity(values: Floats) -> tuple[int, int, int, int]:
    """Items, distinct positive values, positive values, and the characters that they take."""
    positive = np.sort(values[values > 0])
    distinct = positive[np.diff(positive, prepend=0) > _SAME * positive]
    # Values that differ by rounding alone count as one, but are a little less simple than one.
    length = sum(len(short_form(value)) for value in set(positive.tolist()))
    return len(values), len(distinct), len(positive), length


def drop_items(values: Floats) -> Iterator[Floats]:
    size = len(values) // 2
    while size:
        for first in range(0, len(values), size):
            yield np.delete(values, slice(first, first + size), axis=0)
        size //= 2


def merge_items(values: Floats) -> Iterator[Floats]:
    for item in range(len(values) - 1):
        merged = np.delete(values, item, axis=0)
        merged[item] += values[item]
        yield merged


def zero_values(values: Floats) -> Iterator[Floats]:
    relative = values / values.sum(axis=0)
    for threshold in (0.1, 1e-2, 1e-3, 1e-5, 1e-8):
        yield np.where(relative < threshold, 0, values)
    for position in np.argsort(relative, axis=None)[int((values == 0).sum()) :]:
        zeroed = values.copy()
        zeroed.flat[position] = 0
        yield zeroed


def equalise(values: Floats) -> Iterator[Floats]:
    """Values that lie close together become their mean: all clusters, and then pair by pair."""
    distinct = np.unique(values[values > 0])
    gaps = np.diff(np.log(distinct))
    for width in (1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-9):
        yield _levelled(values, np.split(distinct, np.flatnonzero(gaps > width) + 1))
    for lower in np.argsort(gaps):
        yield _levelled(values, [distinct[lower : lower + 2]])
        yield np.where(values == distinct[lower], distinct[lower + 1], values)
        yield np.where(values == distinct[lower + 1], distinct[lower], values)


def snap(values: Floats) -> Iterator[Floats]:
    """To a common grid, and then value by value to small fractions and powers of ten."""
    unit = 10.0 ** math.floor(math.log10(values.sum(axis=0).min()) + 0.01)
    with np.errstate(over="ignore"):
        for parts in (1, 2, 3, 4, 5, 6, 8, 10, 12, 20, 50, 100, 1000):
            on_grid = np.round(values / unit * parts) * unit / parts
            yield np.where((on_grid > 0) & (on_grid < np.inf), on_grid, _to_digits(values, 1))
    for digits in (1, 2, 3):
        yield _to_digits(values, digits)
    for value in np.unique(values[values > 0]).tolist():
        for rounder in _rounder_than(value):
            yield np.where(values == value, rounder, values)


STEPS = (drop_items, merge_items, equalise, zero_values, snap)


def topped_up(values: Floats, totals: Floats) -> Floats:
    """Each agent's largest value takes up the change in its total."""
    result, largest = values.copy(), (values.argmax(axis=0), np.arange(values.shape[1]))
    result[largest] = 0
    result[largest] = np.maximum(totals - result.sum(axis=0), 0)
    return result


def as_written(values: Floats) -> Floats:
    """Each value as the float nearest to its short form, so that 0.1 + 0.2 is 0.3 again."""
    return np.reshape([_read_back(value) for value in values.ravel().tolist()], values.shape)


@lru_cache(maxsize=4096)
def _read_back(value: float) -> float:
    return float(Fraction(short_form(value)))


def telling_order(values: Floats) -> list[int]:
    """Agents by the item that they value most, so that staircases and diagonals show."""
    last = len(values) - (values[::-1] > 0).argmax(axis=0)
    return np.lexsort(((values > 0).argmax(axis=0), values.argmax(axis=0), last)).tolist()


def _levelled(values: Floats, clusters: list[Floats]) -> Floats:
    result = values.copy()
    for cluster in clusters:
        members = (values >= cluster[0]) & (values <= cluster[-1])
        result[members] = values[members].mean() if len(cluster) > 1 else cluster[0]
    return result


def _to_digits(values: Floats, digits: int) -> Floats:
    return np.reshape([float(f"{value:.{digits}g}") for value in values.flat], values.shape)


def _rounder_than(value: float) -> list[float]:
    power = float(f"1e{round(math.log10(value))}")
    fractions = [round(value * parts) / parts for parts in range(1, 13) if value < 1e6]
    decimals = [float(f"{value:.{digits}g}") for digits in (1, 2, 3, 4, 6)]
    choices = {
        x
        for x in (power, *fractions, *decimals)
        if x > 0 and len(short_form(x)) < len(short_form(value))
    }
    return sorted(choices, key=lambda x: (len(short_form(x)), abs(x - value)))
