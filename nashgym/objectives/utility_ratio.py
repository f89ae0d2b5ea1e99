from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.rationals import ZERO, Rational
from nashgym.objectives.base import OBJECTIVES, Objective, Play

_LARGEST_SEED = 1e300  # a larger one could overflow when it is added to a utility


@OBJECTIVES.register("utility-ratio")
@dataclass
class UtilityRatio(Objective):
    """The highest weighted mean of U/u over all allocations U (Azar et al. 2010, Eq 1; Yang et al.
    2024a, §3.4).

    With a `seed` δ the terms are (U + δ)/(u + δ), which stay finite when an agent starves.

    Args:
        seed: δ.
    """

    seed: float = 0.0

    title = "utility ratio"

    def __post_init__(self) -> None:
        require(0 <= self.seed <= _LARGEST_SEED, f"seed must be from 0 to 1e300, not {self.seed:g}")
        self.starvation_is_infinite = not self.seed

    def measure(self, play: Play, duals: Floats) -> Floats:
        held = play.utilities + self.seed
        with np.errstate(over="ignore"):
            prices = (play.worth * play.budgets / held[:, None, :]).max(axis=2)
            return np.log(prices.sum(axis=1) + (self.seed / held * play.budgets).sum(axis=1))

    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        seed = mpq(self.seed)
        rates = [b / (u + seed) for b, u in zip(instance.budgets, play.utilities, strict=True)]
        prices = (max(r * v for r, v in zip(rates, row, strict=True)) for row in instance.worth)
        return sum(prices, seed * sum(rates, ZERO))
