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
from nashgym.game.game import Game, Match, make_match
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
        ascent = Ascent(search.game, self.values[None])
        best = ascent.stream
        highest = -math.inf
        for progress in search.until(end):
            search.charge()
            if not (plays := self.gradient.plays(ascent.stream, search.rng)):
                break
            utilities, pullbacks = zip(*plays, strict=True)
            (optimum,), slope = ascent.optimum()
            welfare, in_own = log_welfare(search.game, np.array(utilities))
            estimate = optimum - sum(welfare) / len(plays)
            if estimate > highest:
                best = ascent.stream
                highest = estimate
            for pullback, in_utilities in zip(pullbacks, in_own, strict=True):
                slope -= pullback(in_utilities / len(plays))
            if not ascent.step(slope, self.step * _LAST_STEP ** (progress**2), self.sweep):
                break
        return best


class Ascent:
    """Adam moves the log values of some instances, side by side in `stream`, within their game.

    `hindsight` has each entry's share in the optimum, as far as that is known.
    """

    def __init__(self, game: Game, batch: Floats) -> None:
        self._game = game
        self._region = region_of(game)
        self._budgets = np.tile(budgets_of(game.weights), len(batch))
        with np.errstate(all="ignore"):  # a region divides by sums that it then finds to be zero
            self.stream = self._region.within(SparseValues.side_by_side(batch))
        self.hindsight = np.ones(len(self.stream.values))
        self._by_value = Adam(len(self.stream.values), _VALUE_NOISE)
        self._by_prefix = Adam(len(batch) * game.items, _PREFIX_NOISE / game.agents)

    def optimum(self) -> tuple[Floats, Floats]:
        """Return each instance's best log welfare, nearly, and its slope in each log value."""
        stream = self.stream
        optimal = respond(
            starts=stream.starts,
            agents=stream.agents,
            values=stream.values,
            budgets=self._budgets,
            p=self._game.objective.power,
            shares=self.hindsight,
            rounds=1 if self._by_value.steps else FIRST_RESPONSES,
        )
        welfare, in_optimal = log_welfare(self._game, optimal.reshape(-1, self._game.agents))
        return welfare, self.hindsight * stream.values * in_optimal.ravel()[stream.agents]

    def step(self, slope: Floats, length: Floats | float, sweep: Floats | float = 0.0) -> bool:
        """Move up `slope` as `Climb` describes, or return False if it is not finite."""
        stream = self.stream
        slope = self._region.along(stream, slope)
        if not np.isfinite(slope).all():
            return False
        move = self._by_value.direction(slope)
        if np.any(sweep):
            by_item = stream.sum_by_item(slope).reshape(-1, self._game.items)
            prefixes = self._by_prefix.direction(by_item.cumsum(axis=1).ravel())
            later = prefixes.reshape(by_item.shape)[:, ::-1].cumsum(axis=1)[:, ::-1]
            move += sweep * later.ravel()[stream.items]
        values = stream.values * np.exp(length * move)
        self.stream = self._region.within(stream._replace(values=values))
        return True


def log_welfare(game: Game, utilities: Floats) -> tuple[Floats, Floats]:
    """Return the log welfare of each row of utilities, and its derivative in each of them."""
    budgets = budgets_of(game.weights)
    power = game.objective.power
    logs = np.log(np.maximum(utilities, _LEAST_FOR_A_LOG))
    welfare = log_means(logs, budgets, power)
    return welfare, budgets * np.exp(power * (logs - welfare[:, None]) - logs)


class Adam:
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
