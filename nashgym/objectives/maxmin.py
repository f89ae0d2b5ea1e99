from dataclasses import dataclass

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.rationals import Rational, feasible, utilities_of
from nashgym.numeric.solvers.egalitarian import solve_egalitarian
from nashgym.objectives.base import OBJECTIVES, Play, WelfareRatio


@OBJECTIVES.register("maxmin")
@dataclass
class MaxMin(WelfareRatio):
    """The best minimum utility in hindsight over the allocator's (Banerjee et al. 2022, §2).

    Weights play no part.
    """

    title = "max-min ratio"
    starvation_is_infinite = True
    power = -8.0  # low enough to follow the minimum, and still smooth enough to climb

    def measure(self, play: Play, duals: Floats) -> Floats:
        shares, duals[:] = solve_egalitarian(play.worth)
        best = (shares * play.worth).sum(axis=1).min(axis=1)
        return np.log(best) - self.log_welfare(play)

    def log_welfare(self, play: Play) -> Floats:
        return np.log(play.utilities.min(axis=1))

    def upper_bounds(self, play: Play, duals: Floats) -> Floats:
        """Return bounds from the best weighted mean of the utilities, which no minimum exceeds."""
        with np.errstate(all="ignore"):
            best = (play.worth * duals[:, None, :]).max(axis=2).sum(axis=1) / duals.sum(axis=1)
            return np.log(best) - self.log_welfare(play)

    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        shares, _ = solve_egalitarian(np.array(instance.in_floats().worth[None]))
        return min(utilities_of(instance.worth, feasible(shares[0]))) / min(play.utilities)
