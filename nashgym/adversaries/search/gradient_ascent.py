"""Gradient ascent on the log values, with a rule's written gradient or a recorded one.

It climbs a p-mean welfare ratio, Nash's by default, with the hindsight optimum tracked by
proportional response and not solved. That only proposes instances: each is scored in the game's own
terms before it counts.
"""

import math
from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.gradient_source import (
    GradientSource,
    has_written_gradient,
    may_need_a_tape,
)
from nashgym.adversaries.search.regions import FIRST_RESPONSES, region_of, respond
from nashgym.adversaries.search.runtime import Budget, Search
from nashgym.core.arrays import Floats
from nashgym.game.game import Match, make_match
from nashgym.numeric.jit import kernel
from nashgym.numeric.means import log_means
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.numeric.sparse import SparseValues

GRADIENT_ASCENT = "gradient ascent"

_LAST_STEP = 0.02  # of the first, so that a climb ends on its peak

# Adam's memory is shorter than usual, since a climb is short and its slopes jump.
_MEAN_RATE = 0.1
_SQUARE_RATE = 0.01
_VALUE_NOISE = 1e-150  # only against division by zero: the slope of a tiny value still counts
_PREFIX_NOISE = 1e-12  # over the agents; a sum of slopes that cancel is only rounding

_LEAST_FOR_A_LOG = 1e-300  # keeps the logarithm of a utility of zero finite

_WARM_UP_BUDGET = Budget(evaluations=3)
_WARM_UP_STEP = 0.1
_WARM_UP_END = 0.5  # leaves an evaluation to score the climb


def warm_up_ascent(match: Match) -> None:
    """Load the kernels of a climb, if the match may have one, and of a tape if it may need one."""
    for spec, is_needed in (
        ("myopic-greedy", has_written_gradient),
        ("p-greedy", may_need_a_tape),
    ):
        if not any(map(is_needed, match.members)):
            continue
        alike = make_match(spec)
        search = Search(alike, _WARM_UP_BUDGET, np.random.default_rng(0))
        values = np.ones(search.game.shape)
        climb = Climb(GradientSource(search), values, step=_WARM_UP_STEP, sweep=_WARM_UP_STEP)
        climb.advance(search, _WARM_UP_END)


@dataclass
class Climb:
    """A climb is Adam from `values`, whose zeros stay zero.

    `step` is in log value. `sweep` is the step, relative to that, in a factor on all items up to
    each one, without which values that must grow geometrically take very long to do so.
    """

    gradient: GradientSource
    values: Floats
    step: float
    sweep: float
    score: float = -math.inf

    def advance(self, search: Search, end: float) -> None:
        search.method = GRADIENT_ASCENT
        with np.errstate(all="ignore"):
            found = self._ascend(search, end).dense()[None]
        score = float(search.evaluate(found)[0])
        if score > self.score:
            self.values = found[0]
            self.score = score
        else:
            self.step /= 2

    def _ascend(self, search: Search, end: float) -> SparseValues:
        game = search.game
        budgets = budgets_of(game.weights)
        power = game.objective.power
        stream = SparseValues.of(self.values)
        region = region_of(game)
        best = stream = region.within(stream)
        hindsight = np.ones(len(stream.values))
        highest = -math.inf
        by_value = _Adam(len(stream.values), _VALUE_NOISE)
        by_prefix = _Adam(game.items, _PREFIX_NOISE / game.agents)
        for progress in search.until(end):
            search.charge()
            responses = 1 if by_value.steps else FIRST_RESPONSES
            optimal = respond(
                starts=stream.starts,
                agents=stream.agents,
                values=stream.values,
                budgets=budgets,
                p=power,
                shares=hindsight,
                rounds=responses,
            )
            if not (plays := self.gradient.plays(stream, search.rng)):
                break
            utilities, pullbacks = zip(*plays, strict=True)
            logs = np.log(np.maximum([optimal, *utilities], _LEAST_FOR_A_LOG))
            welfare = log_means(logs, budgets, power)
            estimate = welfare[0] - sum(welfare[1:]) / len(plays)
            # The derivatives of the log welfares in each utility.
            in_optimal, *in_own = budgets * np.exp(power * (logs - welfare[:, None]) - logs)
            if estimate > highest:
                best = stream
                highest = estimate
            slope = hindsight * stream.values * in_optimal[stream.agents]
            for pullback, in_utilities in zip(pullbacks, in_own, strict=True):
                slope -= pullback(in_utilities / len(plays))
            slope = region.along(stream, slope)
            if not np.isfinite(slope).all():
                break
            move = by_value.direction(slope)
            if self.sweep:
                prefixes = by_prefix.direction(stream.sum_by_item(slope).cumsum())
                move += self.sweep * prefixes[::-1].cumsum()[::-1][stream.items]
            step = self.step * _LAST_STEP ** (progress**2)
            values = stream.values * np.exp(step * move)
            stream = region.within(stream._replace(values=values))
        return best


class _Adam:
    def __init__(self, size: int, noise: float) -> None:
        self.mean = np.zeros(size)
        self.square = np.zeros(size)
        self.noise = noise
        self.steps = 0

    def direction(self, slope: Floats) -> Floats:
        self.steps += 1
        return _adam(slope, self.mean, self.square, self.steps, self.noise)


@kernel
def _adam(slope: Floats, mean: Floats, square: Floats, steps: int, noise: float) -> Floats:
    move = np.empty_like(slope)
    early_mean = 1 - (1 - _MEAN_RATE) ** steps
    early_square = 1 - (1 - _SQUARE_RATE) ** steps
    for k in range(len(slope)):
        mean[k] += _MEAN_RATE * (slope[k] - mean[k])
        square[k] += _SQUARE_RATE * (slope[k] ** 2 - square[k])
        move[k] = mean[k] / early_mean / (math.sqrt(square[k] / early_square) + noise)
    return move
