import math
from dataclasses import dataclass

import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator, Setting
from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.allocators.pace import envy_limit
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.numeric.auction import auction, sell


@ALLOCATORS.register("constrained-pace")
@dataclass
class ConstrainedPace(Allocator):
    """`pace` with each utility clipped to [low·t, high·t] (Yang et al. 2024a, Alg 1, §2.2.2).

    t counts the items before this one. For the first item every utility counts as 1.

    Args:
        low, high: the least and the most utility an item that an agent counts as having.
    """

    low: float = 0.001
    high: float = 1.0

    whole_items = True

    def __post_init__(self) -> None:
        require(
            0 <= self.low <= self.high and 0 < self.high <= 1e300,
            f"needs 0 ≤ low ≤ high and 0 < high ≤ 1e300, not low={self.low:g}, high={self.high:g}",
        )

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self.sold = 0
        self._sold_by_episode = np.zeros(len(setting.predictions))

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        t = self.sold
        self.sold = self.sold + 1
        held = np.clip(utilities, self.low * t, self.high * t) if t else np.ones_like(utilities)
        return sell(values, held, self.setting.weights)

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        clip = self.low, self.high, self._sold_by_episode
        return auction(values, utilities, self.setting.weights, clip=clip)

    def guarantees(self) -> list[Guarantee]:
        return [
            Guarantee(
                "(1 + 2 ln(1/ε)) / c",
                lambda facts: envy_limit(facts) / facts.demand,
                self._is_wide_enough,
                assumes="values in {0} ∪ [ε, 1], totals at least cT, equal weights, high = 1, "
                "low < cε² / (1 + ε + (N − 1)(1 + ln(1/ε)))",
                source="Yang et al. 2024a, Thm 4.2",
                kind="asymptotic",
            )
        ]

    def _is_wide_enough(self, facts: Facts) -> bool:
        if not (facts.equal_weights and self.high == 1 and facts.largest_value <= 1):
            return False
        worth = facts.instance.worth
        epsilon = float(worth[worth > 0].min())
        crowd = 1 + epsilon + (facts.agents - 1) * (1 - math.log(epsilon))
        return self.low < facts.demand * epsilon**2 / crowd
