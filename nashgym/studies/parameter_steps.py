"""The ranges of the parameters that `harden` tunes, and the steps that it tries within them."""

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linprog

from nashgym.adversaries.search.runtime import legal_copy
from nashgym.core.arrays import Floats
from nashgym.core.errors import AllocatorError, InputError, NashgymError, brief, require, suggest
from nashgym.core.specs import Parameters, type_of
from nashgym.game.game import Match
from nashgym.usercode.calls import CRASH, HANG
from nashgym.usercode.seeds import seeded_globals

# The pool's log ratios, and its log ratios under the required objective. None if the rule breaks.
PoolScores = Callable[[Parameters], tuple[Floats, Floats] | None]

# A value is rounded so that a tuned spec is short enough to quote.
_DIGITS = 3  # significant ones, of the value or of the width of its range, whichever is smaller
_NEAREST_TO_ZERO = 1e-4  # of the width; a smaller value gets no further decimals

# Lengths are parts of a range.
_CENTRE = 0.5
_LONGEST = 0.25
_SHORTEST = 5e-4  # the rounding swallows a shorter step
_OVERSHOOT = 0.1  # draws beyond a range are clipped, so that its ends are tried too
_MOVED = 3  # parameters in a random step, on average; a step in many at once rarely gains
_BREACH_PENALTY = 1e3  # for each unit of log ratio, so that a step never buys a gain with a breach


@dataclass(frozen=True)
class Range:
    """A parameter's range. Positions run from 0 to 1, on a log scale if the range is positive."""

    low: float
    high: float
    is_whole: bool

    def __contains__(self, value: Any) -> bool:
        is_number = isinstance(value, numbers.Real)
        return is_number and self.low <= value <= self.high

    def position(self, value: Any) -> float:
        if not isinstance(value, numbers.Real):  # such as a default of None
            return _CENTRE
        low, high, inside = map(self._scaled, (self.low, self.high, self._clipped(float(value))))
        return (inside - low) / (high - low)

    def value(self, position: float) -> float:
        low, high = self._scaled(self.low), self._scaled(self.high)
        scaled = low + position * (high - low)
        value = math.exp(scaled) if self.low > 0 else scaled
        if self.is_whole:
            return min(max(round(value), math.ceil(self.low)), math.floor(self.high))
        if position in (0, 1):
            return float(self.high if position else self.low)
        width = self.high - self.low
        size = min(value if self.low > 0 else max(abs(value), _NEAREST_TO_ZERO * width), width)
        return self._clipped(round(value, _DIGITS - math.ceil(math.log10(size))))

    def _scaled(self, value: float) -> float:
        return math.log(value) if self.low > 0 else value

    def _clipped(self, value: float) -> float:
        return float(min(max(value, self.low), self.high))


def checked_ranges(match: Match, tune: Mapping[str, tuple[float, float]]) -> dict[str, Range]:
    """Return the ranges of `tune`. One that the rule refuses at either end fails now."""
    rule = match.allocator
    declared = rule.declared_parameters()
    require(tune, "give at least one parameter to tune, as in --tune reserve=0:0.9")
    ranges = {}
    for key, span in tune.items():
        require(
            key in declared, f"{rule.name} has no parameter {brief(key)}; {suggest(key, declared)}"
        )
        kind = type_of(declared[key])
        require(kind not in (bool, str), f"{key} is not a number, so it cannot be tuned")
        is_pair = np.shape(span) == (2,) and all(isinstance(end, numbers.Real) for end in span)
        require(
            is_pair and 0 < span[1] - span[0] < math.inf,
            f"the range of {key} is LOW:HIGH with LOW below HIGH, not {brief(span)}",
        )
        low, high = map(float, span)
        is_whole = kind is int or (kind is None and _takes_only_ints(match, key))
        require(
            not is_whole or math.ceil(low) <= high,
            f"{key} is a whole number, and there is none from {low:g} to {high:g}",
        )
        ranges[key] = Range(low, high, is_whole)
    for end in (0, 1):
        rule.with_parameters({key: span.value(end) for key, span in ranges.items()})
    return ranges


def starting_value(match: Match, key: str) -> Any:
    """Return a parameter's value in the spec, or else its default."""
    rule = match.allocator
    return rule.parameters.get(key, rule.declared_parameters()[key].default)


def is_refusal(error: BaseException) -> bool:
    """Return whether an error only shows that some parameters break the rule, so work goes on."""
    is_fatal = getattr(error, "kind", None) in (HANG, CRASH)
    return isinstance(error, AllocatorError | InputError) and not is_fatal


def _takes_only_ints(match: Match, key: str) -> bool:
    """Return whether a parameter starts as an int, and breaks the rule as the same float."""
    value = starting_value(match, key)
    if type(value) is not int:
        return False
    rng = np.random.default_rng(0)
    values = legal_copy(match.game, rng.random(match.game.shape))
    if not match.game.admits(values):  # a user's code is never shown an illegal instance
        return False
    try:
        as_float = match.allocator.with_parameters({key: float(value)})
        with seeded_globals(0):
            replace(match, allocator=as_float).play(values[None], rng)
    except NashgymError as error:
        if not is_refusal(error):
            raise
        return True
    return False


class Steps:
    """This proposes parameters near the best so far. A kind of step that gains is taken again.

    A modelled step goes where the pool's scores, taken as linear, have their least maximum. That
    follows a narrow valley in many parameters. Random steps and draws pass where the model is
    wrong, as it is beside a rule's thresholds, on a plateau and far from the best.
    """

    def __init__(
        self, ranges: dict[str, Range], scores: PoolScores, rng: np.random.Generator
    ) -> None:
        self._ranges = ranges
        self._scores = scores
        self._rng = rng
        kinds = (self._modelled, self._drawn, self._random, self._modelled, self._random)
        self._kinds = itertools.cycle(kinds)
        self._kind = next(self._kinds)
        self._untried_ends = [0, 1]
        self._radius = _LONGEST
        self._winning_step: Floats | None = None
        self._step = np.zeros(len(ranges))

    def propose(self, best: Parameters) -> Parameters:
        """Return the parameters to try next. `report` must follow."""
        centre = self._point(best)
        self._step = self._kind(centre)
        return self._parameters(centre + self._step)

    def report(self, has_gained: bool) -> None:
        """Take note of whether the last proposal was better than the best."""
        if self._kind == self._modelled:
            radius = self._radius * 2 if has_gained else self._radius / 2
            self._radius = radius if _SHORTEST < radius < _LONGEST else _LONGEST
        self._winning_step = self._step if has_gained else None
        if not has_gained:
            self._kind = next(self._kinds)

    def _drawn(self, centre: Floats) -> Floats:
        if self._untried_ends:
            return self._untried_ends.pop() - centre
        return self._rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, len(centre)) - centre

    def _random(self, centre: Floats) -> Floats:
        if self._winning_step is not None:
            return 2 * self._winning_step
        size = len(centre)
        is_moved = self._rng.random(size) < (_MOVED - 1) / (size + 1)
        is_moved[self._rng.integers(size)] = True
        length = _SHORTEST * (_LONGEST / _SHORTEST) ** self._rng.random()
        # In a wide range from 0, a small value needs steps of its own size.
        if self._rng.random() < 1 / 2:
            length *= np.maximum(centre, _SHORTEST)
        return np.asarray(length * is_moved * self._rng.standard_normal(size))

    def _modelled(self, centre: Floats) -> Floats:
        size = len(centre)
        here = self._scores(self._parameters(centre))
        if here is None:
            return np.zeros(size)
        scores = np.concatenate(here)
        slopes = np.array([self._slopes(centre, axis, scores) for axis in range(size)]).T
        is_usable = np.isfinite(scores) & np.isfinite(slopes).all(axis=1)
        is_ratio = np.arange(len(scores)) < len(here[0])
        # The unknowns are the step, the worst log ratio after it, and the worst breach.
        rows = np.column_stack([slopes, -1.0 * is_ratio, -1.0 * ~is_ratio])[is_usable]
        reach = self._radius * rows[:, :size].any(axis=0)
        bounds = zip(np.maximum(-reach, -centre), np.minimum(reach, 1 - centre), strict=True)
        solution = linprog(
            c=[*np.zeros(size), 1, _BREACH_PENALTY],
            A_ub=rows,
            b_ub=-scores[is_usable],
            bounds=[*bounds, (0, None), (0, None)],
        )
        return np.asarray(solution.x[:size]) if solution.success else np.zeros(size)

    def _slopes(self, centre: Floats, axis: int, scores: Floats) -> Floats:
        """Return each score's slope over a part of the radius, which serves whole numbers too."""
        moved = centre.copy()
        step = self._radius * self._rng.choice([-1, 1]) / 2
        moved[axis] += step if 0 <= moved[axis] + step <= 1 else -step
        parameters = self._parameters(moved)
        distance = self._point(parameters)[axis] - self._point(self._parameters(centre))[axis]
        there = self._scores(parameters) if distance else None
        if there is None:
            return np.zeros(len(scores))
        with np.errstate(invalid="ignore"):
            return np.asarray((np.concatenate(there) - scores) / distance)

    def _point(self, parameters: Parameters) -> Floats:
        return np.array([span.position(parameters[key]) for key, span in self._ranges.items()])

    def _parameters(self, point: Floats) -> Parameters:
        positions = zip(self._ranges.items(), point.clip(0, 1).tolist(), strict=True)
        return {key: span.value(position) for (key, span), position in positions}
