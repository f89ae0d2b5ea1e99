import math

import numpy as np

from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.guarantee import Guarantee
from nashgym.allocators.guessing import GuessingAllocator
from nashgym.core.arrays import Floats
from nashgym.numeric.exact_filling import exact_fill
from nashgym.numeric.exact_number import exact_array, is_exact, rationals_in
from nashgym.numeric.rationals import ONE, ZERO, column_sums
from nashgym.numeric.water_filling import rounded_fill


@ALLOCATORS.register("rounded-greedy")
class RoundedGreedy(GuessingAllocator):
    """Myopic greedy on ⌈log₂ μ⌉ sub-items with binary, rounded values (Huang et al. 2023, Alg 4,
    5).

    `ratio` is μ, a bound on the impartiality. The paper has no sub-item at μ = 1; here it has one.

    Args:
        ratio: the bound that it is told. Without it, it mixes all the guesses.
        sample: draw one guess, in place of the mixture.
        seed: that of the draw.
    """

    def split(self, ratio: float, values: Floats, state: Floats) -> Floats:
        if not is_exact(values):  # sums of floats would invent ties among the faint sub-items
            run = np.array(values).reshape(-1, 1, self.setting.agents)
            return self.split_run(ratio, run, state.reshape(len(run), -1)).reshape(values.shape)
        worth, earned, weights = (
            rationals_in(x.flat) for x in (values, state, self.setting.weights)
        )
        parts = _sub_items(ratio)
        pieces = []
        for j in range(1, parts + 1):
            step = max(worth) / 2**j
            rounded = [step if value >= step else ZERO for value in worth]
            pieces.append(exact_fill(rounded, earned, weights, ONE / parts))
            earned = [held + step * share for held, share in zip(earned, pieces[-1], strict=True)]
        state[...] = exact_array(earned)
        return exact_array(column_sums(pieces)).reshape(values.shape)

    def split_run(self, ratio: float, values: Floats, state: Floats) -> Floats:
        return rounded_fill(values, state, np.array(self.setting.weights), _sub_items(ratio))

    def guarantees(self) -> list[Guarantee]:
        known = self.ratio is not None
        return [
            Guarantee(
                "O(log² μ)" if known else "O(log² μ (log log μ)²)",
                None,
                lambda facts: facts.impartiality <= (self.ratio or math.inf) * (1 + 1e-12),
                assumes="optimal utilities within a factor μ",
                source="Huang et al. 2023, Thm 14" if known else "Huang et al. 2023, Thm 15",
                kind="order only",
            )
        ]


def _sub_items(ratio: float) -> int:
    """Return ⌈log₂ μ⌉, which a logarithm would get wrong just above a power of two."""
    return max(1, (math.ceil(ratio) - 1).bit_length())
