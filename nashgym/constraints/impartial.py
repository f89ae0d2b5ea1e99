from dataclasses import dataclass

import numpy as np

from nashgym.arrays import Flags, Floats
from nashgym.constraints.base import CONSTRAINTS, ROUNDING, Constraint, Guard
from nashgym.constraints.totals import LARGEST_FACTOR
from nashgym.errors import require
from nashgym.instance import Instance
from nashgym.offline.batch import solve_batch
from nashgym.offline.optimum import solve
from nashgym.offline.prefix import with_stand_in

# Search finds any slack, and just outside the boundary some ratios are infinite.
_MARGIN = 1e-9
_TIE = 1e-14
_BISECTIONS = 24


@CONSTRAINTS.register("impartial")
@dataclass
class Impartial(Constraint):
    """The utilities of the hindsight optimum differ by at most a factor `ratio`.

    With `binary`, each item's positive values are equal. Impartiality is known only at the end:
    if it fails, the last item becomes one that all value equally, just large enough.
    """

    ratio: float = 1.0
    binary: bool = False

    def __post_init__(self) -> None:
        require(
            1 <= self.ratio <= LARGEST_FACTOR,
            f"ratio must be from 1 to {LARGEST_FACTOR:g}, not {self.ratio:g}",
        )

    def guard(self, batch: int, items: int, agents: int) -> Guard:
        return _ImpartialGuard(batch, agents, self)

    def project(self, values: Floats, hints: Floats) -> Flags:
        if self.binary:
            _level_items(values)
            self.repair(values)
            return np.ones(len(values), dtype=bool)
        # Scaling an agent scales its optimal utility and leaves the optimal allocation alone.
        optima = solve_batch(values, _equal_budgets(values), hints)
        utilities, ratio = optima.utilities, max(self.ratio * (1 - 2 * _MARGIN), 1)
        middle = np.sqrt(utilities.min(axis=1)) * np.sqrt(utilities.max(axis=1) / ratio)
        wanted = np.clip(utilities, middle[:, None], middle[:, None] * ratio)
        values *= (wanted / utilities)[:, None, :]
        if self.ratio == 1:
            # Agents who share an item now value it equally. Search must not gain from the rounding.
            highest = values.max(axis=-1, keepdims=True)
            np.copyto(values, highest, where=values > highest * (1 - _TIE))
        hints[:] = optima.multipliers
        return optima.at_vertex

    def violation(self, instance: Instance) -> str | None:
        worth = instance.worth
        if self.binary and ((worth > 0) & (worth < worth.max(axis=1, keepdims=True))).any():
            return "an item has unequal positive values"
        impartiality = solve(instance).impartiality
        if impartiality <= max(self.ratio, 1 + ROUNDING):
            return None
        return f"the optimal utilities differ by a factor {impartiality:.6g}"

    def repair(self, values: Floats) -> None:
        """Replace the last item of each instance that is not surely legal."""
        hints = np.ones_like(values[:, 0])
        broken = values.max(axis=1).min(axis=1) == 0
        broken[~broken] = ~self._surely_legal(values[~broken], hints[~broken])
        if not broken.any():
            return
        trial, hints = values[broken], hints[broken]
        largest = trial[:, :-1].sum(axis=1).max(axis=1)
        largest[largest == 0] = 1
        # At `high` every agent buys some of the last item, so all optimal utilities are equal.
        low, high = largest * 1e-6 / self.ratio, largest * 2 * values.shape[2]
        low = np.maximum(low, 1e-290)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low) * np.sqrt(high)
            trial[:, -1] = middle[:, None]
            legal = self._surely_legal(trial, hints)
            low, high = np.where(legal, low, middle), np.where(legal, middle, high)
        # Past the root, so that a near miss is not mistaken for equal utilities at ratio 1.
        values[broken, -1] = high[:, None] * (1 + _MARGIN)

    def _surely_legal(self, values: Floats, hints: Floats) -> Flags:
        optima = solve_batch(values, _equal_budgets(values), hints)
        hints[:] = optima.multipliers
        # Away from a vertex, utilities are only as exact as the root of the duality gap.
        doubt = np.where(optima.at_vertex, 0, 4 * np.sqrt(values.shape[2] * (optima.gaps + 1e-15)))
        limit = max(self.ratio * (1 - _MARGIN), 1 + 1e-14)
        return optima.utilities.max(axis=1) * (1 + doubt) <= limit * optima.utilities.min(axis=1)


class _ImpartialGuard(Guard):
    def __init__(self, batch: int, agents: int, constraint: Impartial) -> None:
        super().__init__(batch, agents)
        self.constraint = constraint

    def admit(self, values: Floats, item: int) -> None:
        if self.constraint.binary:
            _level_items(values[:, item])
        if item == values.shape[1] - 1:
            self.constraint.repair(values)

    def unmet(self, values: Floats) -> Floats:
        """How far each optimal utility so far is from the largest, on a scale where μ is 1/2."""
        padded, idle = with_stand_in(values)
        utilities = solve_batch(padded, _equal_budgets(values)).utilities
        logs = np.where(idle, -1e4, np.log(utilities))
        behind = logs.max(axis=1, keepdims=True) - logs
        return np.where(idle, 1.0, behind / (behind + np.log(self.constraint.ratio) + 1e-9))


def _level_items(values: Floats) -> None:
    np.copyto(values, values.max(axis=-1, keepdims=True), where=values > 0)


def _equal_budgets(values: Floats) -> Floats:
    return np.full(values.shape[-1], 1 / values.shape[-1])
