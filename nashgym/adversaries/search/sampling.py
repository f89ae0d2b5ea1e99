"""Instances from nothing: at random, or from the points of a general optimiser."""

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.game.game import Game, Match

_DECADES = 6.0
_ZERO_BAND = 0.25


def batch_size(match: Match, most: int = 256) -> int:
    """Large enough to hide Python's overhead, small enough to stay in the processor's cache."""
    values = match.game.agents * match.game.items * match.runs.count
    return max(1, min(most, 2**16 // values))


def random_instances(game: Game, count: int, rng: np.random.Generator) -> Floats:
    """Each has its own density, spread of values, and growth from item to item."""
    shape, each = (count, game.items, game.agents), (count, 1, 1)
    age = np.linspace(1, 0, game.items)[:, None]
    spread, growth = rng.uniform(0, 1, each) ** 2 * 3, rng.uniform(0, 1, each) ** 4 * 2
    decades = spread * rng.random(shape) + min(game.items, 20) * growth * age
    return 10.0**-decades * (rng.random(shape) < rng.uniform(0.2, 1, each))


def from_unit_cube(points: Floats, game: Game) -> Floats:
    """Log-values over six decades, with a band for zero."""
    points = np.clip(points, 0, 1).reshape(-1, game.items, game.agents)
    return np.where(points > _ZERO_BAND, 10.0 ** (_DECADES * (points - 1) / (1 - _ZERO_BAND)), 0.0)


def to_unit_cube(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        points = 1 + np.log10(values / values.max()) * (1 - _ZERO_BAND) / _DECADES
    return np.where(values > 0, np.maximum(points, _ZERO_BAND * 1.01), _ZERO_BAND / 2).ravel()
