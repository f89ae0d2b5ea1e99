import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator
from nashgym.allocators.guarantee import Guarantee
from nashgym.core.arrays import Floats


@ALLOCATORS.register("uniform")
class Uniform(Allocator):
    """Equal shares of every item (Banerjee et al. 2022, §3).

    Weights change the welfare but not the shares. `diagonal` shows that the bound is tight.
    """

    scale_free = True

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        return (0 * values + 1) / self.setting.agents  # of the values' own number type

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        return np.full_like(values, 1 / self.setting.agents)

    def guarantees(self) -> list[Guarantee]:
        return [Guarantee("N", lambda facts: facts.agents, source="Banerjee et al. 2022, §3")]
