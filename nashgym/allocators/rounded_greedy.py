import math

from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.guarantee import Guarantee
from nashgym.allocators.guessing import GuessingAllocator
from nashgym.arrays import Floats
from nashgym.kernels.water_filling import rounded_fill


@ALLOCATORS.register("rounded-greedy")
class RoundedGreedy(GuessingAllocator):
    """Myopic greedy on ⌈log₂ μ⌉ sub-items with binary, rounded values (Huang Alg 4, 5).

    `ratio` is μ, a bound on the impartiality. The paper has no sub-item at μ = 1; here it has one.
    """

    def allocate_for(self, ratio: float, values: Floats, state: Floats) -> Floats:
        mantissa, exponent = math.frexp(ratio)  # log2 would round just above a power of two
        parts = max(1, exponent - (mantissa == 0.5))
        return rounded_fill(values, state, self.setting.weights, parts)

    def guarantees(self) -> list[Guarantee]:
        known = self.ratio is not None
        return [
            Guarantee(
                "O(log² μ)" if known else "O(log² μ (log log μ)²)",
                None,
                lambda facts: facts.impartiality <= (self.ratio or math.inf) * (1 + 1e-12),
                assumes="optimal utilities within a factor μ",
                source="Huang Thm 14" if known else "Huang Thm 15",
                kind="order only",
            )
        ]
