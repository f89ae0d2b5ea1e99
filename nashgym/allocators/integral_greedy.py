from dataclasses import replace

from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.guarantee import Guarantee, with_equal_weights
from nashgym.allocators.pace import Pace
from nashgym.core.arrays import Floats
from nashgym.numeric.auction import auction, sell


@ALLOCATORS.register("integral-greedy")
class IntegralGreedy(Pace):
    """The whole item to the highest gain B·ln(1 + v/U) (Yang et al. 2024b, §4.2; Yang et al. 2024a,
    Eq 2).

    With equal weights it is `pace`, and bids as `pace` does so that no logarithm rounds a near tie.
    """

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        return sell(values, utilities, self.setting.weights, self._weights_differ)

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        return auction(values, utilities, self.setting.weights, logarithmic=self._weights_differ)

    @property
    def _weights_differ(self) -> bool:
        return bool((self.setting.weights != 1).any())

    def guarantees(self) -> list[Guarantee]:
        envy, nash = super().guarantees()
        return [
            replace(envy, applies=with_equal_weights, assumes=f"equal weights, {envy.assumes}"),
            nash,
        ]
