"""A proven lower bound on each objective. Floats only suggest the hindsight allocation."""

import math
from functools import singledispatch

import numpy as np
from gmpy2 import mpq

from nashgym.errors import InputError
from nashgym.exact.agreement import ExactInstance, ExactPlay
from nashgym.exact.numbers import ZERO, Rational, feasible, geometric_mean_down, utilities_of
from nashgym.game.replay import Replay
from nashgym.objectives.base import Objective
from nashgym.objectives.envy import Envy
from nashgym.objectives.maxmin import MaxMin
from nashgym.objectives.nash import Nash
from nashgym.objectives.utility_ratio import UtilityRatio
from nashgym.offline.egalitarian import solve_egalitarian


@singledispatch
def lower_bound(
    objective: Objective, instance: ExactInstance, play: ExactPlay, replay: Replay
) -> Rational:
    raise InputError(f"there is no exact check for the objective {objective.spec}")


@lower_bound.register
def _nash(objective: Nash, instance: ExactInstance, play: ExactPlay, replay: Replay) -> Rational:
    shares = feasible(replay.optimum.allocation / replay.instance.supplies[:, None])
    best = utilities_of(instance.worth, shares)
    gains = [theirs / ours for theirs, ours in zip(best, play.utilities, strict=True)]
    bound = geometric_mean_down(gains, instance.budgets)
    # Logarithms would prove only 3.99… of a ratio that is exactly 4.
    short = mpq(math.ceil(bound * 10**6), 10**6)
    if (
        len(set(instance.weights)) == 1
        and short - bound < 1e-30
        and short ** len(gains) <= math.prod(gains)
    ):
        return short
    return bound


@lower_bound.register
def _utility_ratio(
    objective: UtilityRatio, instance: ExactInstance, play: ExactPlay, replay: Replay
) -> Rational:
    seed = mpq(objective.seed)
    rates = [b / (u + seed) for b, u in zip(instance.budgets, play.utilities, strict=True)]
    prices = (max(r * v for r, v in zip(rates, row, strict=True)) for row in instance.worth)
    return sum(prices, seed * sum(rates, ZERO))


@lower_bound.register
def _envy(objective: Envy, instance: ExactInstance, play: ExactPlay, replay: Replay) -> Rational:
    weights, agents = instance.weights, range(len(instance.weights))

    def envy_of(other: int) -> Rational:
        bundle = [[row[other]] * len(agents) for row in play.shares]
        values = utilities_of(instance.worth, bundle)
        return max(values[i] * weights[i] / play.utilities[i] for i in agents) / weights[other]

    return max(map(envy_of, agents))


@lower_bound.register
def _maxmin(
    objective: MaxMin, instance: ExactInstance, play: ExactPlay, replay: Replay
) -> Rational:
    shares, _ = solve_egalitarian(np.array(replay.instance.worth[None]))
    return min(utilities_of(instance.worth, feasible(shares[0]))) / min(play.utilities)
