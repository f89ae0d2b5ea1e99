from dataclasses import dataclass

import numpy as np

from nashgym.constraints.base import CONSTRAINTS, Constraint, Guard, Ranges, Ruling
from nashgym.core.arrays import Flags, Floats
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import Row


@CONSTRAINTS.register("free")
@dataclass
class Free(Constraint):
    """Any values, as long as every agent values something."""

    def admit(self, values: Floats, history: Floats) -> Floats:
        return values

    def guard(self, batch: int, items: int, weights: Floats) -> Guard:
        return _FreeGuard(batch, len(weights), owed=1.0)

    def project(self, values: Floats, weights: Floats, duals: Floats) -> Flags:
        return np.ones(len(values), dtype=bool)

    def ranges(self, items: int) -> Ranges:
        return Ranges()

    def violation(self, instance: Instance) -> None:
        """Return None, since `Instance` already refuses an agent who values nothing."""

    def rule_on(self, instance: ExactInstance, optimal: Row) -> Ruling:
        return Ruling(all(instance.totals), "every agent values something")


class _FreeGuard(Guard):
    def admit(self, values: Floats, item: int) -> None:
        self.owed[values[:, item] > 0] = 0
        if item == values.shape[1] - 1:
            values[:, item] += self.owed
            self.owed[:] = 0

    def unmet(self, values: Floats) -> Floats:
        return self.owed
