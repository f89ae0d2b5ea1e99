"""Instances are drawn at random here, or made from the points of a general optimiser."""

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.game.game import Game, Match

_CACHED_VALUES = 2**16  # half a megabyte, which stays in the processor's cache
_LARGEST_BATCH = 256  # by then Python's overhead is hidden

# A random instance. The powers make mild instances common and extreme ones rare.
_MOST_SPREAD = 3  # decades between the values of one item
_SPREAD_POWER = 2
_MOST_GROWTH = 2  # decades from one item to the next
_GROWTH_POWER = 4
_GROWING_ITEMS = 20  # a longer stream grows no more in all, so that it stays in range
_DENSITIES = (0.2, 1)  # the part of the values that are positive

# The unit cube. An optimiser never hits one number, so a whole band of it stands for zero.
_DECADES = 6.0
_ZERO_BAND = 0.25
_LEAST_POSITIVE = _ZERO_BAND * 1.01  # just clear of the band


def batch_size(match: Match, most: int = _LARGEST_BATCH) -> int:
    """Return a size that hides Python's overhead and stays in the processor's cache."""
    values = match.game.agents * match.game.items * match.runs.count
    return max(1, min(most, _CACHED_VALUES // values))


def random_instances(game: Game, count: int, rng: np.random.Generator) -> Floats:
    """Return instances, each with its own density, spread of values and growth over the items."""
    shape = (count, game.items, game.agents)
    each = (count, 1, 1)
    age = np.linspace(1, 0, game.items)[:, None]
    spread = rng.uniform(0, 1, each) ** _SPREAD_POWER * _MOST_SPREAD
    growth = rng.uniform(0, 1, each) ** _GROWTH_POWER * _MOST_GROWTH
    decades = spread * rng.random(shape) + min(game.items, _GROWING_ITEMS) * growth * age
    is_positive = rng.random(shape) < rng.uniform(*_DENSITIES, each)
    return 10.0**-decades * is_positive


def from_unit_cube(points: Floats, game: Game) -> Floats:
    """Return the instances at `points`, which are log values over six decades, or zero."""
    points = np.clip(points, 0, 1).reshape(-1, game.items, game.agents)
    exponents = _DECADES * (points - 1) / (1 - _ZERO_BAND)
    return np.where(points > _ZERO_BAND, 10.0**exponents, 0.0)


def to_unit_cube(values: Floats) -> Floats:
    """Return the point that stands for `values`, as nearly as six decades allow."""
    with np.errstate(divide="ignore"):
        points = 1 + np.log10(values / values.max()) * (1 - _ZERO_BAND) / _DECADES
    return np.where(values > 0, np.maximum(points, _LEAST_POSITIVE), _ZERO_BAND / 2).ravel()
