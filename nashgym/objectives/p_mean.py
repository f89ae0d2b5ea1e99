import math
from dataclasses import dataclass

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.means import log_means
from nashgym.numeric.powers import ratio_of_means_down
from nashgym.numeric.rationals import Rational, feasible, utilities_of
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.numeric.solvers.p_mean import (
    log_welfare_bounds,
    multipliers_of,
    solve_p_mean,
)
from nashgym.objectives.base import LARGEST_LOG_RATIO, OBJECTIVES, Play, WelfareRatio


@OBJECTIVES.register("p-mean")
@dataclass
class PMean(WelfareRatio):
    """The best welfare (Σ B·u^p)^(1/p) in hindsight over the allocator's (Barman, Khan, Maiti).

    The weights B sum to 1. It is utilitarian at p = 1 and Nash at 0, and tends to max-min as p
    falls. Except at 0 it changes when one agent is rescaled. Above 0, an agent with nothing leaves
    the ratio finite. The source is arXiv 2109.00874.

    Args:
        p: the exponent, at most 1.
    """

    p: float = 0.0

    def __post_init__(self) -> None:
        require(-math.inf < self.p <= 1, f"p must be a number of at most 1, not {self.p:g}")
        self.starvation_is_infinite = self.p <= 0
        self.power = float(self.p)
        self.title = f"p-mean ratio at p = {self.p:g}"

    def log_ratios(
        self, play: Play, floors: Floats | None = None, duals: Floats | None = None
    ) -> Floats:
        scores = super().log_ratios(play, floors, duals)
        return np.where(play.utilities.any(axis=1), scores, np.inf)

    def measure(self, play: Play, duals: Floats) -> Floats:
        optima = solve_p_mean(play.worth, play.budgets, self.power, duals)
        duals[:] = multipliers_of(optima.levels)
        return optima.log_welfare - self.log_welfare(play)

    def upper_bounds(self, play: Play, duals: Floats) -> Floats:
        best = log_welfare_bounds(play.worth, play.budgets, self.power, duals)
        return best - self.log_welfare(play)

    def best_shares(self, worth: Floats, weights: Floats) -> Floats:
        optima = solve_p_mean(np.array(worth[None]), budgets_of(weights), self.power)
        return np.asarray(optima.shares[0])

    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        if not any(play.utilities):
            return math.inf
        best = utilities_of(instance.worth, feasible(optimal))
        return ratio_of_means_down(
            upper=best,
            lower=play.utilities,
            budgets=instance.budgets,
            p=self.power,
            most_log=LARGEST_LOG_RATIO,
        )

    def log_welfare(self, play: Play) -> Floats:
        with np.errstate(divide="ignore"):
            return log_means(np.log(play.utilities), play.budgets, self.power)
