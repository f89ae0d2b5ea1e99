import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from nashgym.constraints.base import CONSTRAINTS, ROUNDING, Constraint, Guard, Ranges, Ruling
from nashgym.core.arrays import Flags, Floats
from nashgym.core.errors import require
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.jit import kernel
from nashgym.numeric.rationals import Row, approximately, readings
from nashgym.numeric.rounding import difference_up

_LEAST_EPSILON = 1e-99  # so that a product of a few values does not underflow


@CONSTRAINTS.register("non-extreme")
@dataclass
class NonExtreme(Constraint):
    """Values are 0 or from `epsilon` to 1, and each total is at least `demand`·T.

    An agent's values are forced up once only just enough items remain. The prediction is the
    geometric mean of the least and the largest total allowed.

    Args:
        epsilon: ε, the least positive value.
        demand: the least mean value of an agent.
    """

    epsilon: float = 0.1
    demand: float = 0.0

    def __post_init__(self) -> None:
        require(
            _LEAST_EPSILON <= self.epsilon <= 1,
            f"epsilon must be from {_LEAST_EPSILON:g} to 1, not {self.epsilon:g}",
        )
        require(0 <= self.demand <= 1, f"demand must be from 0 to 1, not {self.demand:g}")

    def exact_demand(self, items: int) -> Fraction:
        """Return demand·T. A demand of 0.1 may mean a tenth or the nearest float; both pass."""
        return min(Fraction(self.demand), Fraction(str(self.demand))) * items

    def least_total(self, items: int) -> float:
        exact = self.exact_demand(items)
        rounded_up = float(exact) if float(exact) >= exact else math.nextafter(exact, math.inf)
        return max(rounded_up, self.epsilon)

    def prediction(self, items: int) -> float:
        return math.sqrt(max(self.demand * items, self.epsilon) * items)

    def is_within(self, other: Constraint) -> bool:
        if isinstance(other, NonExtreme):
            return self.epsilon >= other.epsilon and self.demand >= other.demand
        return super().is_within(other)

    def admit(self, values: Floats, history: Floats) -> Floats:
        owed = self.least_total(self.items) - history.sum(axis=0)
        # What is owed only by the rounding of a sum must not become a whole epsilon.
        needed = owed - (self.items - 1 - len(history))
        values = np.maximum(values, np.where(needed > ROUNDING * self.epsilon, needed, 0))
        return np.where(values > 0, np.clip(values, self.epsilon, 1), 0)

    def guard(self, batch: int, items: int, weights: Floats) -> Guard:
        return _DemandGuard(batch, len(weights), float(self.epsilon), self.least_total(items))

    def project(self, values: Floats, weights: Floats, duals: Floats) -> Flags:
        batch, items, agents = values.shape
        owed = np.full((batch, agents), float(self.least_total(items)))
        _meet_demand(values, 0, items, float(self.epsilon), owed)
        return np.ones(batch, dtype=bool)

    def ranges(self, items: int) -> Ranges:
        return Ranges((self.least_total(items), math.inf), (self.epsilon, 1.0))

    def on_scale(self, values: Floats) -> Floats:
        return values / max(values.max(), 1)

    def violation(self, instance: Instance) -> str | None:
        positive = instance.worth[instance.worth > 0]
        if positive.min() < self.epsilon or positive.max() > 1:
            return f"positive values run from {positive.min():.6g} to {positive.max():.6g}"
        if instance.totals.min() < self.demand * instance.items * (1 - ROUNDING):
            return f"the least total is {instance.totals.min() / instance.items:.6g}·T"
        return None

    def rule_on(self, instance: ExactInstance, optimal: Row) -> Ruling:
        epsilon = min(readings(self.epsilon))
        for item, row in enumerate(instance.worth):
            for agent, value in enumerate(row):
                if value and not epsilon <= value <= 1:
                    worth = f"item {item + 1} is worth {approximately(value)} to agent {agent + 1}"
                    return Ruling(
                        False, f"{worth}, which is {'above 1' if value > 1 else 'below ε'}"
                    )
        least = min(instance.totals)
        items = len(instance.worth)
        return Ruling(
            least >= mpq(self.exact_demand(items)),
            f"the values are in range, and the least total is {approximately(least / items)}·T",
        )


class _DemandGuard(Guard):
    def __init__(self, batch: int, agents: int, epsilon: float, least: float) -> None:
        super().__init__(batch, agents, owed=least)
        self.epsilon = epsilon
        self.least = least

    def admit(self, values: Floats, item: int) -> None:
        _meet_demand(values, item, item + 1, self.epsilon, self.owed)

    def unmet(self, values: Floats) -> Floats:
        return self.owed / self.least


@kernel
def _meet_demand(values: Floats, start: int, stop: int, epsilon: float, owed: Floats) -> None:
    batch, items, agents = values.shape
    for b in range(batch):
        for t in range(start, stop):
            for i in range(agents):
                value = max(values[b, t, i], owed[b, i] - (items - 1 - t))
                value = values[b, t, i] = min(max(value, epsilon), 1.0) if value > 0 else 0.0
                if owed[b, i] > 0:
                    owed[b, i] = max(difference_up(owed[b, i], value), 0.0)
