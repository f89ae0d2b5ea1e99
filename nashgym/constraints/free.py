from dataclasses import dataclass

import numpy as np

from nashgym.arrays import Flags, Floats
from nashgym.constraints.base import CONSTRAINTS, Constraint, Guard
from nashgym.instance import Instance


@CONSTRAINTS.register("free")
@dataclass
class Free(Constraint):
    """Any values, as long as every agent values something."""

    def guard(self, batch: int, items: int, agents: int) -> Guard:
        return _FreeGuard(batch, agents, owed=1.0)

    def project(self, values: Floats, hints: Floats) -> Flags:
        return np.ones(len(values), dtype=bool)

    def violation(self, instance: Instance) -> None:
        """`Instance` already refuses an agent who values nothing."""


class _FreeGuard(Guard):
    def admit(self, values: Floats, item: int) -> None:
        self.owed[values[:, item] > 0] = 0
        if item == values.shape[1] - 1:
            values[:, item] += self.owed
            self.owed[:] = 0

    def unmet(self, values: Floats) -> Floats:
        return self.owed
