"""Gradient ascent on the log values, for an allocator that gives its gradient.

It climbs a p-mean welfare ratio, Nash's by default, with the hindsight optimum tracked by
proportional response and not solved. That only proposes instances: each is scored in the game's own
terms before it counts.
"""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.runtime import LARGEST, SMALLEST, Search
from nashgym.core.arrays import Floats, Ints
from nashgym.core.parts import offers
from nashgym.game.game import Game
from nashgym.numeric.jit import kernel
from nashgym.numeric.means import log_means
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.usercode.calls import running
from nashgym.usercode.driver import setting_for, start_player

_FIRST_RESPONSES = 20
_LAST_STEP = 0.02  # of the first


@dataclass
class Climb:
    """Adam from `values`, whose zeros stay zero.

    `step` is in log value. `sweep` is the step, relative to that, in a factor on all items up to
    each one, without which values that must grow geometrically take very long to do so.
    """

    values: Floats
    step: float
    sweep: float
    score: float = -math.inf

    def advance(self, search: Search, end: float) -> None:
        search.method = "gradient ascent"
        with np.errstate(all="ignore"):
            found = self._ascend(search, end).dense()[None]
        score = float(search.evaluate(found)[0])
        if score > self.score:
            self.values, self.score = found[0], score
        else:
            self.step /= 2

    def _ascend(self, search: Search, end: float) -> SparseValues:
        game, budgets = search.game, budgets_of(search.game.weights)
        power = game.objective.power
        best = stream = within(game, SparseValues.of(self.values))
        hindsight, highest = np.ones(len(stream.values)), -math.inf
        by_value, by_prefix = _Adam(len(stream.values)), _Adam(game.items)
        for progress in search.until(end):
            search.charge()
            responses = 1 if by_value.steps else _FIRST_RESPONSES
            layout = stream.starts, stream.agents, stream.values
            optimal = _respond(*layout, budgets, power, hindsight, responses)
            utilities, pullback = _play(search, stream)
            logs = np.log(np.maximum([optimal, utilities], 1e-300))
            welfare = log_means(logs, budgets, power)
            estimate = welfare[0] - welfare[1]
            # The derivatives of the two log welfares in each utility.
            in_optimal, in_own = budgets * np.exp(power * (logs - welfare[:, None]) - logs)
            if estimate > highest:
                best, highest = stream, estimate
            slope = hindsight * stream.values * in_optimal[stream.agents]
            slope = along(game, stream, slope - pullback(in_own))
            if not np.isfinite(slope).all():
                break
            move = by_value.direction(slope)
            if self.sweep:
                prefixes = by_prefix.direction(
                    stream.sum_by_item(slope).cumsum(), 1e-12 / game.agents
                )
                move += self.sweep * prefixes[::-1].cumsum()[::-1][stream.items]
            values = stream.values * np.exp(self.step * _LAST_STEP ** (progress**2) * move)
            stream = within(game, stream._replace(values=values))
        return best


class _Adam:
    def __init__(self, size: int) -> None:
        self.mean, self.square, self.steps = np.zeros(size), np.zeros(size), 0

    def direction(self, slope: Floats, noise: float = 1e-150) -> Floats:
        self.steps += 1
        return _adam(slope, self.mean, self.square, self.steps, noise)


@kernel
def _adam(slope: Floats, mean: Floats, square: Floats, steps: int, noise: float) -> Floats:
    move, early_mean, early_square = np.empty_like(slope), 1 - 0.9**steps, 1 - 0.99**steps
    for k in range(len(slope)):
        mean[k] += 0.1 * (slope[k] - mean[k])
        square[k] += 0.01 * (slope[k] ** 2 - square[k])
        move[k] = mean[k] / early_mean / (math.sqrt(square[k] / early_square) + noise)
    return move


@kernel
def _respond(
    starts: Ints,
    agents: Ints,
    values: Floats,
    budgets: Floats,
    p: float,
    shares: Floats,
    rounds: int,
) -> Floats:
    """Move `shares` towards the optimum by proportional response. Returns the utilities."""
    utilities = np.zeros(len(budgets))
    for k in range(len(values)):
        utilities[agents[k]] += shares[k] * values[k]
    damping = 1 / (1 - min(p, 0.0))  # below 0, a full step would overshoot
    bids = values**damping if p < 0 else values
    for _ in range(rounds):
        multipliers = budgets**damping * (utilities + 1e-200) ** ((p - 1) * damping)
        utilities = np.zeros(len(budgets))
        for t in range(len(starts) - 1):
            price = 0.0
            for k in range(starts[t], starts[t + 1]):
                # A share that has died out must be able to come back.
                shares[k] = (shares[k] + 1e-9) * bids[k] * multipliers[agents[k]]
                price += shares[k]
            for k in range(starts[t], starts[t + 1]):
                shares[k] /= price
                utilities[agents[k]] += shares[k] * values[k]
    return utilities


def _play(search: Search, stream: SparseValues) -> tuple[Floats, Pullback]:
    rule, game = search.match.allocator, search.game
    setting = setting_for(game.weights, game.predictions(1)[0], search.rng)

    def watch() -> contextlib.AbstractContextManager[object]:
        return contextlib.nullcontext() if rule.is_built_in else running(rule.call)

    def watched_pullback(slopes: Floats) -> Floats:
        with watch():
            return np.reshape(pullback(slopes), stream.values.shape)

    with watch():
        player = start_player(rule, setting)
        utilities, pullback = player.gradient(stream._replace(values=stream.values.copy()))
        return np.reshape(utilities, game.agents), watched_pullback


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
