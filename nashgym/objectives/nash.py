from dataclasses import dataclass

import numpy as np

from nashgym.arrays import Floats
from nashgym.objectives.base import OBJECTIVES, Objective, Play
from nashgym.offline.batch import solve_batch
from nashgym.offline.certificate import log_ratio_bounds


@OBJECTIVES.register("nash")
@dataclass
class Nash(Objective):
    """The best Nash welfare in hindsight over the allocator's."""

    title = "Nash welfare ratio"

    def measure(self, play: Play, hints: Floats) -> Floats:
        optima = solve_batch(play.worth, play.budgets, hints)
        hints[:] = optima.multipliers
        return log_nash_ratio(optima.utilities, play.utilities, play.budgets)

    def upper_bounds(self, play: Play, hints: Floats) -> Floats:
        return log_ratio_bounds(play.worth, play.budgets, hints, play.utilities)


def log_nash_ratio(optimal: Floats, achieved: Floats, budgets: Floats) -> Floats:
    # Not a matrix product: BLAS may round a row differently in a batch of another size.
    return np.einsum("...i,i->...", np.log(optimal) - np.log(achieved), budgets)
