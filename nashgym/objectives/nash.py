import math
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from nashgym.core.arrays import Floats
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.rationals import Rational, feasible, geometric_mean_down, utilities_of
from nashgym.numeric.solvers.batch import solve_batch
from nashgym.numeric.solvers.certificate import log_ratio_bounds
from nashgym.objectives.base import OBJECTIVES, Play, WelfareRatio

# A bound this close below a number of six decimals is tried as that number, in exact powers.
_SHORT_DENOMINATOR = 10**6
_NEARLY_SHORT = 1e-30


@OBJECTIVES.register("nash")
@dataclass
class Nash(WelfareRatio):
    """The best Nash welfare in hindsight over the allocator's."""

    title = "Nash welfare ratio"
    starvation_is_infinite = True

    def measure(self, play: Play, duals: Floats) -> Floats:
        budgets = play.budgets
        optima = solve_batch(play.worth, budgets, duals)
        duals[:] = optima.multipliers
        return log_nash_ratio(optima.utilities, play.utilities, budgets)

    def log_welfare(self, play: Play) -> Floats:
        return np.einsum("bi,i->b", np.log(play.utilities), play.budgets)

    def upper_bounds(self, play: Play, duals: Floats) -> Floats:
        return log_ratio_bounds(play.worth, play.budgets, duals, play.utilities)

    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        shares = feasible(optimal)
        best = utilities_of(instance.worth, shares)
        gains = [theirs / ours for theirs, ours in zip(best, play.utilities, strict=True)]
        if len(set(gains)) == 1:
            return gains[0]
        bound = geometric_mean_down(gains, instance.budgets)
        # Logarithms would prove only 3.99… of a ratio that is exactly 4.
        short = mpq(math.ceil(bound * _SHORT_DENOMINATOR), _SHORT_DENOMINATOR)
        if (
            len(set(instance.weights)) == 1
            and short - bound < _NEARLY_SHORT
            and short ** len(gains) <= math.prod(gains)
        ):
            return short
        return bound


def log_nash_ratio(optimal: Floats, achieved: Floats, budgets: Floats) -> Floats:
    # Not a matrix product: BLAS may round a row differently in a batch of another size.
    return np.einsum("...i,i->...", np.log(optimal) - np.log(achieved), budgets)
