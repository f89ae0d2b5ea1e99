"""Keeping every agent's total within a range: the common part of `balanced` and `predicted`."""

import numpy as np

from nashgym.constraints.base import ROUNDING, Constraint, Guard, Ranges
from nashgym.core.arrays import Flags, Floats
from nashgym.numeric.jit import kernel
from nashgym.numeric.rounding import difference_down, difference_up

LARGEST_FACTOR = 1e100  # so that a product of a few totals does not overflow
_TERM_ROUNDING = 4e-16  # more than one operation can add to the relative error of a sum


class TotalsConstraint(Constraint):
    def limits(self) -> tuple[float, float]:
        raise NotImplementedError

    def ranges(self, items: int) -> Ranges:
        return Ranges(self.limits())

    def is_within(self, other: Constraint) -> bool:
        if isinstance(other, TotalsConstraint):
            least, most = self.limits()
            lower, upper = other.limits()
            return lower <= least and most <= upper
        return super().is_within(other)

    def admit(self, values: Floats, history: Floats) -> Floats:
        least, most = self.limits()
        spent = history.sum(axis=0)
        if len(history) == self.items - 1:
            values = np.maximum(values, least - spent)
        return np.minimum(values, np.maximum(most - spent, 0))

    def guard(self, batch: int, items: int, weights: Floats) -> Guard:
        least, most = self.limits()
        return _TotalsGuard(batch, len(weights), least, most)

    def project(self, values: Floats, weights: Floats, duals: Floats) -> Flags:
        least, most = self.limits()
        # Stay inside by more than the rounding of a sum, so that the exact totals are inside too.
        margin = 1 + _TERM_ROUNDING * (values.shape[1] + 2)
        if least * margin < most / margin:
            least = least * margin
            most = most / margin
        _scale_into(values, float(least), float(most))
        return np.ones(len(values), dtype=bool)

    def outside_limits(self, errors: Floats) -> str | None:
        """Return why the totals over their predictions miss the limits, or None."""
        least, most = self.limits()
        if least * (1 - ROUNDING) <= errors.min() and errors.max() <= most * (1 + ROUNDING):
            return None
        return f"the totals are from {errors.min():.6g} to {errors.max():.6g} times the predictions"


class _TotalsGuard(Guard):
    def __init__(self, batch: int, agents: int, least: float, most: float) -> None:
        super().__init__(batch, agents, room=most, owed=least)
        self.least = least

    def admit(self, values: Floats, item: int) -> None:
        _spend(values, item, self.room, self.owed)

    def unmet(self, values: Floats) -> Floats:
        return self.owed / self.least


@kernel
def _spend(values: Floats, item: int, room: Floats, owed: Floats) -> None:
    batch, items, agents = values.shape
    for b in range(batch):
        for i in range(agents):
            value = max(values[b, item, i], owed[b, i]) if item == items - 1 else values[b, item, i]
            value = values[b, item, i] = min(value, room[b, i])
            room[b, i] = difference_down(room[b, i], value)
            owed[b, i] = min(max(difference_up(owed[b, i], value), 0.0), room[b, i])


@kernel
def _scale_into(values: Floats, least: float, most: float) -> None:
    batch, items, agents = values.shape
    factors = np.empty(agents)
    for b in range(batch):
        factors[:] = 0.0
        for t in range(items):
            for i in range(agents):
                factors[i] += values[b, t, i]
        for i in range(agents):
            factor = min(max(factors[i], least), most) / factors[i]
            # A total that is right to rounding is left alone, which keeps equal values equal.
            factors[i] = factor if least < most or abs(factor - 1) > 1e-15 else 1.0
        for t in range(items):
            for i in range(agents):
                values[b, t, i] *= factors[i]
