import numpy as np

from nashgym.allocators.base import ALLOCATORS, BuiltInAllocator
from nashgym.arrays import Floats


@ALLOCATORS.register("utilitarian")
class Utilitarian(BuiltInAllocator):
    """The whole item to the highest value, lowest index on ties (Huang §1).

    It has no guarantee: an agent can starve.
    """

    whole_items = True

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        winners = values.argmax(axis=-1, keepdims=True)
        return (np.arange(self.setting.agents) == winners).astype(float)
