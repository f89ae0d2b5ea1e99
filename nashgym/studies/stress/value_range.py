"""A range for the positive values, which narrows a game or a probe."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nashgym.adversaries.search.runtime import LARGEST, SMALLEST
from nashgym.constraints.base import Constraint, Guard, Ranges, Ruling
from nashgym.core.arrays import Flags, Floats
from nashgym.core.errors import brief, require, without_numpy
from nashgym.core.instance import Instance
from nashgym.core.parts import offers
from nashgym.game.game import Game
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import Row
from nashgym.usercode.constraints import announced_by

# A repair clips the values, and the constraint then rescales them. Each pass clips further inside,
# by these parts of the range's width in logarithms, so that the rescaling ends within it.
_INSETS = (1e-10, 1e-3, 0.01, 0.03, 0.1)
_REFITS = 8  # of the totals; each may push more values to a bound
_NEGLIGIBLE = 0.5  # a value below this part of the least is nearer to zero than to the range


class ValueRange(NamedTuple):
    """The least and the most that a positive value may be."""

    low: float
    high: float

    @classmethod
    def checked(cls, given: Any) -> "ValueRange":
        pair = without_numpy(given)
        require(
            isinstance(pair, list | tuple)
            and len(pair) == 2
            and all(isinstance(end, Real) for end in pair)
            and SMALLEST <= pair[0] < pair[1] <= LARGEST,
            f"value_range is the least and the most positive value, such as 0.001,1, with "
            f"{SMALLEST:g} ≤ least < most ≤ {LARGEST:g}; not {brief(pair)}. Zero is always allowed",
        )
        return cls(float(pair[0]), float(pair[1]))

    def holds(self, values: Floats) -> Flags:
        """Return whether it holds of each instance. The last two axes are items and agents."""
        is_outside = (values > self.high) | ((values > 0) & (values < self.low))
        return np.asarray(~is_outside.any(axis=(-2, -1)))

    def squeezed(self, values: Floats) -> Floats:
        """Return an instance within the range that keeps the zeros, the ties and the order."""
        if self.holds(values):
            return values
        logs = np.log(values, where=values > 0, out=np.full(values.shape, np.nan))
        below_top = logs - np.nanmax(logs)
        width = math.log(self.high / self.low)
        inside = self.high * np.exp(below_top * width / max(-np.nanmin(below_top), width))
        return np.where(values > 0, np.clip(inside, self.low, self.high), 0.0)

    def on_scale_of(self, game: Game) -> "ValueRange":
        """Return the range, or one as wide that ends at the game's top if it leaves no room.

        A game with totals of 1 has no use for values from 1 to 5, and plays them as 0.2 to 1.
        """
        ranges = _ranges_of(game.constraint, game.items)
        if ranges is None:
            return self
        (least, most), (low, high) = ranges
        top = min(most, high)
        can_split_a_total = 2 * self.low <= most
        can_reach_a_total = self.high * game.items >= least
        overlaps = self.low < high and self.high > low
        if top == math.inf or (can_split_a_total and can_reach_a_total and overlaps):
            return self
        return ValueRange(top * self.low / self.high, top)


def narrowed(game: Game, value_range: ValueRange | None) -> Game:
    """Return the game with only those of its instances that are within the range."""
    if value_range is None:
        return game
    kind = _Narrowed if _ranges_of(game.constraint, game.items) is None else _NarrowedRanges
    told = announced_by(game.constraint, game.items, game.weights)
    return replace(game, constraint=kind(game.constraint, value_range, told))


def _ranges_of(constraint: Constraint, items: int) -> Ranges | None:
    own = getattr(constraint, "own", constraint)
    return own.ranges(items) if offers(own, "ranges") else None


class _Narrowed(Constraint):
    """A constraint for search alone. It has the plain one's spec, under which its finds verify."""

    def __init__(self, plain: Constraint, value_range: ValueRange, told: Floats) -> None:
        self.plain = plain
        self.name = plain.name
        self.spec = plain.spec
        self.value_range = value_range
        self._told = told

    def prediction(self, items: int) -> ArrayLike:
        # A smaller game inside a search has fewer items, and is told as much as it would be.
        return self.plain.prediction(items) if np.ptp(self._told) == 0 else self._told

    def on_scale(self, values: Floats) -> Floats:
        return self.plain.on_scale(values)

    def misprediction(self, instance: Instance) -> str | None:
        return self.plain.misprediction(instance)

    def guard(self, batch: int, items: int, weights: Floats) -> Guard:
        """Return the plain guard. Search only proposes with it, and `project` then narrows."""
        return self.plain.guard(batch, items, weights)

    def violation(self, instance: Instance) -> str | None:
        if self.value_range.holds(instance.worth):
            return self.plain.violation(instance)
        return "a value is outside the range"

    def rule_on(self, instance: ExactInstance, optimal: Row) -> Ruling:
        if self.value_range.holds(instance.in_floats().worth):
            return self.plain.rule_on(instance, optimal)
        return Ruling(False, "a value is outside the range")

    def project(self, values: Floats, weights: Floats, duals: Floats) -> Flags:
        low, high = self.value_range
        is_legal = np.zeros(len(values), dtype=bool)
        for inset in _INSETS:
            todo = np.flatnonzero(~is_legal)
            if not len(todo):
                break
            margin = (high / low) ** inset
            members = self._clipped(values[todo], low * margin, high / margin)
            their_duals = duals[todo]
            is_repaired = self.plain.project(members, weights, their_duals)
            is_legal[todo] = is_repaired & self.value_range.holds(members)
            values[todo] = members
            duals[todo] = their_duals
        return is_legal

    def _clipped(self, values: Floats, low: float, high: float) -> Floats:
        """Return a batch within these bounds. It is scaled first, which loses least of its form."""
        largest = values.max(axis=(1, 2), keepdims=True)
        least = values.min(axis=(1, 2), where=values > 0, initial=np.inf, keepdims=True)
        factors = np.minimum(np.maximum(low / least, 1), high / largest)
        return _clip(values * factors, low, high)


class _NarrowedRanges(_Narrowed):
    """The same for a constraint that only bounds totals and values, along which ascent moves."""

    def ranges(self, items: int) -> Ranges:
        ranges = _ranges_of(self.plain, items) or Ranges()
        low, high = ranges.values
        return ranges._replace(
            values=(max(low, self.value_range.low), min(high, self.value_range.high))
        )

    def _clipped(self, values: Floats, low: float, high: float) -> Floats:
        (least, most), (_, top) = _ranges_of(self.plain, values.shape[1]) or Ranges()
        if min(most, top) == math.inf:
            return super()._clipped(values, low, high)
        totals = values.sum(axis=1, keepdims=True)
        wanted = np.clip(totals, least, most)
        values = _clip(values * (wanted / totals), low, high)
        for _ in range(_REFITS):
            totals = values.sum(axis=1, keepdims=True)
            missing = np.clip(totals, least, most) - totals
            is_free = np.where(missing > 0, values < high, values > low)
            free = (values * is_free).sum(axis=1, keepdims=True)
            change = np.divide(missing, free, where=free > 0, out=np.zeros_like(free))
            moved = np.clip(values * (1 + change * is_free), low, high)
            values = np.where(values > 0, moved, 0.0)
        return values


def _clip(values: Floats, low: float, high: float) -> Floats:
    """Return a batch with its values within the bounds, or zero. Each agent keeps its largest."""
    least_kept = np.minimum(_NEGLIGIBLE * low, values.max(axis=1, keepdims=True))
    return np.where((values > 0) & (values >= least_kept), np.clip(values, low, high), 0.0)
