from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.rationals import Rational, utilities_of
from nashgym.objectives.base import OBJECTIVES, Objective, Play

_AGENTS_AT_ONCE = 256


@OBJECTIVES.register("envy")
@dataclass
class Envy(Objective):
    """The most that an agent values another's bundle over its own, by weight (Greedy §2.1).

    It is 1 if nobody envies.
    """

    title = "envy"
    starvation_is_infinite = True

    def measure(self, play: Play, duals: Floats) -> Floats:
        return (np.log(best_bundles(play)) - np.log(play.utilities)).max(axis=1)

    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        weights, agents = instance.weights, range(len(instance.weights))

        def envy_of(other: int) -> Rational:
            bundle = [[row[other]] * len(agents) for row in play.shares]
            values = utilities_of(instance.worth, bundle)
            return max(values[i] * weights[i] / play.utilities[i] for i in agents) / weights[other]

        return max(map(envy_of, agents))


def best_bundles(play: Play) -> Floats:
    """For each agent i, the largest (B_i/B_j)·(i's value for j's bundle), its own included."""

    def by_blocks() -> Iterator[Floats]:
        for first in range(0, len(play.budgets), _AGENTS_AT_ONCE):
            block = slice(first, first + _AGENTS_AT_ONCE)
            bundles = play.worth[:, :, block].transpose(0, 2, 1) @ play.shares
            yield (bundles * (play.budgets[block, None] / play.budgets)).max(axis=2)

    with np.errstate(over="ignore"):
        return np.minimum(np.concatenate(list(by_blocks()), axis=1), np.finfo(float).max)
