"""Keeping a gradient step near the legal instances. The scorer repairs what is left."""

import numpy as np

from nashgym.adversaries.search.runtime import LARGEST, SMALLEST
from nashgym.core.arrays import Floats
from nashgym.core.parts import offers
from nashgym.game.game import Game
from nashgym.numeric.sparse import SparseValues

_LOWEST, _HIGHEST = 10 * SMALLEST, LARGEST / 10
_NEAR = 1e-7


def within(game: Game, stream: SparseValues) -> SparseValues:
    """`stream` moved into the constraint, with the same entries."""
    values = np.clip(stream.values, _LOWEST, _HIGHEST)
    if not offers(game.constraint, "ranges"):
        dense = game.constraint.projected(stream._replace(values=values).dense(), game.weights)
        return stream._replace(values=np.maximum(dense[stream.items, stream.agents], _LOWEST))
    (least, most), (low, high) = game.constraint.ranges(game.items)
    is_bounded = low > 0 or high < np.inf
    # Values at a bound cannot take their part of a change in the total, so the others must.
    for _ in range(3 if is_bounded else 1):
        values = np.clip(values, low, high) if is_bounded else values
        totals = stream.sum_by_agent(values)
        wanted = np.clip(totals, least * (1 + _NEAR / 2), most)
        free = stream.sum_by_agent(values * (values < high)) if is_bounded else totals
        factors = np.where(free > 0, (wanted - (totals - free)) / free, 1)
        values = np.clip(values * factors[stream.agents], max(low, _LOWEST), high)
    return stream._replace(values=values)


def along(game: Game, stream: SparseValues, slope: Floats) -> Floats:
    """`slope`, in log values, without the part that would push a total out of its range."""
    if not offers(game.constraint, "ranges"):
        return slope
    (least, most), (low, high) = game.constraint.ranges(game.items)
    values, totals = stream.values, stream.sum_by_agent(stream.values)
    push, free = stream.sum_by_agent(slope), totals
    if low > 0 or high < np.inf:
        inside = (values > low * 1.001) & (values < high * 0.999)
        push, free = stream.sum_by_agent(slope * inside), stream.sum_by_agent(values * inside)
    blocked = np.where(push > 0, totals > most * (1 - _NEAR), totals < least * (1 + 1e4 * _NEAR))
    prices = np.where(blocked & (free > 0), push / free, 0)
    return np.asarray(slope - values * prices[stream.agents])
