import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator
from nashgym.core.arrays import Floats


@ALLOCATORS.register("utilitarian")
class Utilitarian(Allocator):
    """The whole item to the highest value, lowest index on ties (Huang et al. 2023, §1).

    It has no guarantee: an agent can starve.
    """

    whole_items = True

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        winners = values.argmax(axis=-1, keepdims=True)
        return 0 * values + (
            np.arange(self.setting.agents) == winners
        )  # of the values' number type

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        return self.allocate(values, utilities)
