from collections.abc import Iterator
from dataclasses import dataclass

import gmpy2
import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.rationals import Rational, nearest_floats
from nashgym.objectives.base import OBJECTIVES, Objective, Play

# Bundles are valued for this many agents at a time, which bounds the memory.
_AGENTS_AT_ONCE = 256
# A proof works out the envy of this many pairs, in case floats ranked near ties wrongly.
_PAIRS = 16


@OBJECTIVES.register("envy")
@dataclass
class Envy(Objective):
    """The most that an agent values another's bundle over its own, by weight (Yang et al. 2024a,
    §2.1).

    It is 1 if nobody envies.
    """

    title = "envy"
    starvation_is_infinite = True

    def measure(self, play: Play, duals: Floats) -> Floats:
        return (np.log(best_bundles(play)) - np.log(play.utilities)).max(axis=1)

    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        weights = instance.weights
        floats = instance.in_floats()
        # Any pair gives a lower bound, so floats may choose the few that are worked out.
        bundles = floats.worth.T @ np.array([nearest_floats(row) for row in play.shares])
        own = np.array([float(gmpy2.log(utility)) for utility in play.utilities])
        log_weights = np.log(floats.weights)
        with np.errstate(divide="ignore"):
            logs = np.log(bundles) + (log_weights - own)[:, None] - log_weights

        def envy(agent: int, other: int) -> Rational:
            terms = zip(instance.worth, play.shares, strict=True)
            bundle = sum(values[agent] * shares[other] for values, shares in terms)
            return bundle * weights[agent] / weights[other] / play.utilities[agent]

        pairs = np.argsort(-logs, axis=None)[:_PAIRS].tolist()
        return max(envy(*divmod(pair, len(weights))) for pair in pairs)


def best_bundles(play: Play) -> Floats:
    """Return for each agent i the largest (B_i/B_j)·(i's value for j's bundle), over all j."""

    def by_blocks() -> Iterator[Floats]:
        for first in range(0, len(play.budgets), _AGENTS_AT_ONCE):
            block = slice(first, first + _AGENTS_AT_ONCE)
            bundles = play.worth[:, :, block].transpose(0, 2, 1) @ play.shares
            yield (bundles * (play.budgets[block, None] / play.budgets)).max(axis=2)

    with np.errstate(over="ignore"):
        return np.minimum(np.concatenate(list(by_blocks()), axis=1), np.finfo(float).max)
