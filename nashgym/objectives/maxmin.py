from dataclasses import dataclass

import numpy as np

from nashgym.arrays import Floats
from nashgym.objectives.base import OBJECTIVES, Objective, Play
from nashgym.offline.egalitarian import solve_egalitarian


@OBJECTIVES.register("maxmin")
@dataclass
class MaxMin(Objective):
    """The best minimum utility in hindsight over the allocator's (Banerjee §2).

    Weights play no part.
    """

    title = "max-min ratio"

    def measure(self, play: Play, hints: Floats) -> Floats:
        shares, hints[:] = solve_egalitarian(play.worth)
        best = (shares * play.worth).sum(axis=1).min(axis=1)
        return np.log(best) - np.log(play.utilities.min(axis=1))

    def upper_bounds(self, play: Play, hints: Floats) -> Floats:
        """No minimum exceeds the best weighted mean of the utilities."""
        with np.errstate(all="ignore"):
            best = (play.worth * hints[:, None, :]).max(axis=2).sum(axis=1) / hints.sum(axis=1)
            return np.log(best) - np.log(play.utilities.min(axis=1))
