import math

from nashgym.allocators.base import ALLOCATORS, Allocator
from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.core.arrays import Floats
from nashgym.numeric.auction import auction, sell


@ALLOCATORS.register("pace")
class Pace(Allocator):
    """The whole item to the highest bid B·v/U, lowest index on ties (Yang et al. 2024b, Alg 1; Yang
    et al. 2024a, Alg 2).

    An agent with no utility bids infinity for what it values, and nothing for the rest.
    """

    whole_items = True
    scale_free = True

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        return sell(values, utilities, self.setting.weights)

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        return auction(values, utilities, self.setting.weights)

    def guarantees(self) -> list[Guarantee]:
        return [
            Guarantee(
                "1 + 2 ln(1/ε)",
                envy_limit,
                assumes="every total grows without bound",
                source="Yang et al. 2024a, Thm 3.1",
                objective="envy",
                kind="asymptotic",
            ),
            Guarantee(
                "(N!)^(1/N)",
                lambda facts: math.exp(math.lgamma(facts.agents + 1) / facts.agents),
                lambda facts: facts.equal_weights and facts.epsilon == 1,
                assumes="ε = 1, equal weights, every total grows without bound",
                source="Yang et al. 2024a, Thm 3.3",
                kind="asymptotic",
            ),
        ]


def envy_limit(facts: Facts) -> float:
    return 1 - 2 * math.log(facts.epsilon) if facts.epsilon else math.inf
