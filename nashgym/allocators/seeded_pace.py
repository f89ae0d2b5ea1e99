import math
from dataclasses import dataclass

from nashgym.allocators.base import ALLOCATORS, Allocator
from nashgym.allocators.guarantee import Guarantee
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.core.specs import join_spec
from nashgym.numeric.auction import auction, sell


@ALLOCATORS.register("seeded-pace")
@dataclass
class SeededPace(Allocator):
    """`pace` as if every agent began with utility `seed` (Yang et al. 2024a, Alg 3; Yang et al.
    2024b, Alg 2).

    Args:
        seed: the utility δ that every agent counts as starting with.
    """

    seed: float = 1.0

    whole_items = True

    def __post_init__(self) -> None:
        require(
            0 < self.seed <= 1e300, f"seed must be above 0 and at most 1e300, not {self.seed:g}"
        )

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        return sell(values, self.seed + utilities, self.setting.weights)

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        return auction(values, utilities, self.setting.weights, head_start=self.seed)

    def guarantees(self) -> list[Guarantee]:
        constant = 3 + 4 / self.seed + 2 * math.log1p(1 / self.seed)
        return [
            Guarantee(
                "3 + 4/δ + 2 ln(1 + 1/δ) + 2 ln T",
                lambda facts: constant + 2 * math.log(facts.items),
                lambda facts: facts.equal_weights and facts.largest_value <= 1,
                assumes="values at most 1, equal weights",
                source="Yang et al. 2024a, Thm 3.5",
                objective=join_spec("utility-ratio", {"seed": float(self.seed)}),
            )
        ]
