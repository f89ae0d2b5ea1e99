import math

import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator
from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.core.arrays import Floats
from nashgym.numeric.fill_gradient import fill_gradient
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.numeric.water_filling import fill_run, water_fill


@ALLOCATORS.register("myopic-greedy")
class MyopicGreedy(Allocator):
    """Water-fill each item on the utilities so far (Azar et al. 2010, §3; Huang et al. 2023, Alg 3;
    Banerjee et al. 2022, §7.3).

    This is the split that maximises the weighted Nash welfare of the items seen.
    """

    scale_free = True

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        return water_fill(values, utilities, self.setting.weights)

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        return fill_run(values, np.zeros((1, 1, 1)), utilities, self.setting.weights, 1.0)

    def gradient(self, stream: SparseValues) -> tuple[Floats, Pullback]:
        return fill_gradient(stream, self.setting.weights, 1.0)

    def guarantees(self) -> list[Guarantee]:
        # The utility ratio is an arithmetic mean, so it bounds the geometric one too.
        azar = [
            Guarantee(
                "1 + ln N + ln T + ln(1/ε)",
                _azar,
                source="Azar et al. 2010, Thm 1",
                objective=objective,
            )
            for objective in ("utility-ratio", "nash")
        ]
        huang = Guarantee(
            "e (1 + ln μ) N / (N!)^(1/N)",
            _huang,
            lambda facts: facts.equal_weights and facts.binary,
            assumes="binary values, equal weights",
            source="Huang et al. 2023, Eq 10, Lemma 13",
        )
        return [*azar, huang]


def _azar(facts: Facts) -> float:
    spread = -math.log(facts.epsilon) if facts.epsilon else math.inf
    return 1 + math.log(facts.agents * facts.items) + spread


def _huang(facts: Facts) -> float:
    n = facts.agents
    return math.e * (1 + math.log(facts.impartiality)) * n / math.exp(math.lgamma(n + 1) / n)
