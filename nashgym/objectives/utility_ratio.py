from dataclasses import dataclass

import numpy as np

from nashgym.arrays import Floats
from nashgym.errors import require
from nashgym.objectives.base import OBJECTIVES, Objective, Play


@OBJECTIVES.register("utility-ratio")
@dataclass
class UtilityRatio(Objective):
    """The highest weighted mean of U/u over all allocations U (Azar Eq 1; Greedy §3.4).

    With a `seed` δ the terms are (U + δ)/(u + δ), which stay finite when an agent starves.
    """

    seed: float = 0.0

    title = "utility ratio"

    def __post_init__(self) -> None:
        require(0 <= self.seed <= 1e300, f"seed must be from 0 to 1e300, not {self.seed:g}")
        self.starvation_is_infinite = not self.seed

    def measure(self, play: Play, hints: Floats) -> Floats:
        held = play.utilities + self.seed
        with np.errstate(over="ignore"):
            prices = (play.worth * play.budgets / held[:, None, :]).max(axis=2)
            return np.log(prices.sum(axis=1) + (self.seed / held * play.budgets).sum(axis=1))
