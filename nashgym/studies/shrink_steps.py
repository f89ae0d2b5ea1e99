"""Steps that propose simpler value tables."""

import itertools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.display import short_form

# A value below this part of its agent's total steers the allocator but adds next to nothing.
_FAINT = 0.02
# Each list runs from the boldest proposal to the most cautious, since the first to work is kept.
_RUNG_DECADES = (2, 3, 4, 6)
_NEGLIGIBLE_PARTS = (0.1, 1e-2, 1e-3, 1e-5, 1e-8)
_CLUSTER_WIDTHS = (1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-9)  # in natural logarithms
_GRID_PARTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 20, 50, 100, 1000)
_TABLE_DIGITS = (1, 2, 3)
_VALUE_DIGITS = (1, 2, 3, 4, 6)
# A fraction is easy to read only with a small denominator and a short numerator.
_DENOMINATORS = range(1, 13)
_LARGEST_FRACTION = 1e6
_MOST_DECADES = 300  # the range of floats
# In decades: a gap that rounding left short of a whole number, and a total just below a power.
_GAP_ROUNDING = 1e-9
_NEARLY_A_POWER = 0.01
# `regrid` draws this many tables for each size and grid, with up to this many items fewer.
_COARSE_PARTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 20)
_DRAWS = 6
_MOST_LEFT_OUT = 2
_FLATTENING = (0.0, 0.5, 1.0)  # powers of the values, so that a faint one may get a part too
_ROUND_SIZES = (1, 2, 1 / 2, 3, 1 / 3, 4, 1 / 4, 5, 1 / 5, 1 / 10, 1 / 20, 1 / 100, 1 / 1000)
_REMEMBERED_VALUES = 2**15  # most values of a trial are those of the one before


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
    for threshold in _NEGLIGIBLE_PARTS:
        yield np.where(relative < threshold, 0, values)
    for position in np.argsort(relative, axis=None)[int((values == 0).sum()) :]:
        zeroed = values.copy()
        zeroed.flat[position] = 0
        yield zeroed


def ladder(values: Floats) -> Iterator[Floats]:
    """Make each item's faint values one: a power of a common factor, or one of their own."""
    totals = values.sum(axis=0)
    faint = (values > 0) & (values < _FAINT * totals)
    items = np.flatnonzero(faint.any(axis=1))
    for decades in _RUNG_DECADES:
        rungs = np.zeros(len(values))
        depths = np.arange(len(items), 0, -1)
        rungs[items] = _power_near(totals.min()) * 10.0 ** (-decades * depths)
        yield np.where(faint, rungs[:, None], values)
    for item in items:
        for level in np.unique(values[item, faint[item]]):
            levelled = values.copy()
            levelled[item, faint[item]] = level
            yield levelled


def close_gaps(values: Floats) -> Iterator[Floats]:
    """Raise values far below the next larger one by whole decades, with all below them."""
    distinct = np.unique(values[values > 0])
    gaps = np.floor(np.diff(np.log10(distinct)) + _GAP_ROUNDING)
    for decades in _RUNG_DECADES:
        excess = np.maximum(gaps - decades, 0)
        singly = (excess * (np.arange(len(gaps)) == gap) for gap in np.flatnonzero(excess))
        for closed in (excess, *singly):
            rises = np.append(closed[::-1].cumsum()[::-1], 0).clip(max=_MOST_DECADES)
            yield values * 10.0 ** rises[np.searchsorted(distinct, values)]


def equalise(values: Floats) -> Iterator[Floats]:
    """Replace values that lie close together by their mean: all clusters, and then pair by pair."""
    distinct = np.unique(values[values > 0])
    gaps = np.diff(np.log(distinct))
    for width in _CLUSTER_WIDTHS:
        yield _levelled(values, np.split(distinct, np.flatnonzero(gaps > width) + 1))
    for lower in np.argsort(gaps):
        yield _levelled(values, [distinct[lower : lower + 2]])
        yield np.where(values == distinct[lower], distinct[lower + 1], values)
        yield np.where(values == distinct[lower + 1], distinct[lower], values)


def snap(values: Floats) -> Iterator[Floats]:
    """Round to a common grid, and then value by value to small fractions and powers of ten."""
    unit = _power_near(values.sum(axis=0).min())
    with np.errstate(over="ignore"):
        for parts in _GRID_PARTS:
            on_grid = np.round(values / unit * parts) * unit / parts
            yield np.where((on_grid > 0) & (on_grid < np.inf), on_grid, _to_digits(values, 1))
    for digits in _TABLE_DIGITS:
        yield _to_digits(values, digits)
    for value in np.unique(values[values > 0]).tolist():
        for rounder in _rounder_than(value):
            yield np.where(values == value, rounder, values)


def apportion(values: Floats) -> Iterator[Floats]:
    """Put values on a grid of their agent's total, none at 0: all agents, and then one by one."""
    totals = values.sum(axis=0)
    tables = []
    for parts in _GRID_PARTS:
        counts = np.maximum(np.round(values / totals * parts), values > 0)
        tables.append(counts / counts.sum(axis=0) * totals)
    yield from tables
    for agent, table in itertools.product(range(len(totals)), tables):
        yield np.where(np.arange(len(totals)) == agent, table, values)


def regrid(values: Floats) -> Iterator[Floats]:
    """Deal each agent a few equal parts at random, mostly on the items that it values most.

    This changes the ratio too much for anything but a breach, which only has to remain one.
    """
    rng = np.random.default_rng(0)
    sizes = range(max(len(values) - _MOST_LEFT_OUT, 1), len(values) + 1)
    for items, parts, _ in itertools.product(sizes, _COARSE_PARTS, range(_DRAWS)):
        kept = values[np.sort(rng.choice(len(values), items, replace=False))]
        odds = np.where(kept > 0, kept ** rng.choice(_FLATTENING), 0)
        odds[:, ~odds.any(axis=0)] = 1
        counts = rng.multinomial(parts, (odds / odds.sum(axis=0)).T).T.astype(float, order="C")
        for unit in dict.fromkeys((1, parts, counts.max())):
            yield counts / unit


def set_values(values: Floats) -> Iterator[Floats]:
    """Give one value at a time a very round size, however far that is from its own."""
    for position in np.flatnonzero(values):
        for size in _ROUND_SIZES:
            changed = values.copy()
            changed.flat[position] = size
            yield changed


Step = Callable[[Floats], Iterator[Floats]]
_ROUNDING_STEPS = (ladder, equalise, zero_values, close_gaps, snap)
STEPS = (drop_items, merge_items, *_ROUNDING_STEPS)
BREACH_STEPS = (drop_items, merge_items, apportion, *_ROUNDING_STEPS, set_values, regrid)


def on_unit_scale(values: Floats) -> Floats:
    """Return the values scaled to a least total of 1."""
    with np.errstate(over="ignore"):
        return values / values.sum(axis=0).min()


def topped_up(values: Floats, totals: Floats) -> Floats:
    """Restore each agent's total by changing its largest value."""
    result = values.copy()
    largest = (values.argmax(axis=0), np.arange(values.shape[1]))
    result[largest] = 0
    result[largest] = np.maximum(totals - result.sum(axis=0), 0)
    return result


def as_written(values: Floats) -> Floats:
    """Return each value as the float nearest to its short form, so that 0.1 + 0.2 is 0.3."""
    return _for_each(values, _read_back)


@lru_cache(maxsize=_REMEMBERED_VALUES)
def _read_back(value: float) -> float:
    return float(Fraction(short_form(value)))


def telling_order(values: Floats) -> list[int]:
    """Order the agents by their last and their best item, so that staircases and diagonals show."""
    first_valued = (values > 0).argmax(axis=0)
    most_valued = values.argmax(axis=0)
    last_valued = len(values) - (values[::-1] > 0).argmax(axis=0)
    return np.lexsort((first_valued, most_valued, last_valued)).tolist()


def _power_near(total: float) -> float:
    """Return the power of ten at or just below a total."""
    return float(10.0 ** math.floor(math.log10(total) + _NEARLY_A_POWER))


def _levelled(values: Floats, clusters: list[Floats]) -> Floats:
    result = values.copy()
    for cluster in clusters:
        members = (values >= cluster[0]) & (values <= cluster[-1])
        result[members] = values[members].mean() if len(cluster) > 1 else cluster[0]
    return result


def _to_digits(values: Floats, digits: int) -> Floats:
    return _for_each(values, lambda value: float(f"{value:.{digits}g}"))


def _for_each(values: Floats, change: Callable[[float], float]) -> Floats:
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([change(value) for value in distinct.tolist()])[places].reshape(values.shape)


def _rounder_than(value: float) -> list[float]:
    power = float(f"1e{round(math.log10(value))}")
    fractions = [
        round(value * parts) / parts for parts in _DENOMINATORS if value < _LARGEST_FRACTION
    ]
    decimals = [float(f"{value:.{digits}g}") for digits in _VALUE_DIGITS]
    choices = {
        x
        for x in (power, *fractions, *decimals)
        if x > 0 and len(short_form(x)) < len(short_form(value))
    }
    return sorted(choices, key=lambda x: (len(short_form(x)), abs(x - value)))
