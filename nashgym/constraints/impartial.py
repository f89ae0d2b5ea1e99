from dataclasses import dataclass, replace

import numpy as np

from nashgym.constraints.base import (
    CONSTRAINTS,
    NUDGE,
    ROUNDING,
    Constraint,
    Guard,
    OptimumLimits,
    Ruling,
)
from nashgym.constraints.totals import LARGEST_FACTOR
from nashgym.core.arrays import Flags, Floats
from nashgym.core.errors import require
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import ZERO, Row, approximately, readings, utilities_of
from nashgym.numeric.solvers.batch import solve_batch, with_stand_in
from nashgym.numeric.solvers.equilibrium import equilibrium
from nashgym.numeric.solvers.optimum import budgets_of, solve

# Search finds any slack, and just outside the boundary some ratios are infinite.
_MARGIN = 1e-9
# Values this close differ only by the rounding of a rescaling.
_TIE = 1e-14
# Enough to size the last item to a few parts in a million.
_BISECTIONS = 24
# The bisection starts from an item that is too faint to matter, but does not underflow.
_FAINT_ITEM = 1e-6
_LEAST_ITEM = 1e-290
# The ratio must exceed the spread of the weights by this part, or no finite item repairs.
_SPREAD_MARGIN = 1e-6
# A duality gap is known only to rounding, and the error that it allows is taken generously.
_GAP_ROUNDING = 1e-15
_DOUBT_FACTOR = 4
_IDLE_LOG_UTILITY = -1e4  # below the logarithm of any float
_LEAST_LOG_RATIO = 1e-9  # avoids 0/0 at ratio 1


@CONSTRAINTS.register("impartial")
@dataclass
class Impartial(Constraint):
    """The utilities of the hindsight optimum differ by at most a factor `ratio`.

    With `binary`, each item's positive values are equal. Impartiality is known only at the end:
    if it fails, the last item becomes one that all value equally, or inversely to their weights,
    just large enough.

    Args:
        ratio: μ, at least 1.
        binary: whether each item's positive values must be equal.
    """

    ratio: float = 1.0
    binary: bool = False

    def __post_init__(self) -> None:
        require(
            1 <= self.ratio <= LARGEST_FACTOR,
            f"ratio must be from 1 to {LARGEST_FACTOR:g}, not {self.ratio:g}",
        )

    def check_weights(self, weights: Floats) -> None:
        spread = weights.max() / weights.min()
        require(
            not self.binary or spread == 1 or spread * (1 + _SPREAD_MARGIN) < self.ratio,
            f"{self.spec} needs a ratio above {spread:g}, the largest weight over the smallest: "
            "an item that all value equally leaves the optimal utilities that far apart",
        )

    def is_within(self, other: Constraint) -> bool:
        if isinstance(other, Impartial):
            return self.ratio <= other.ratio and self.binary >= other.binary
        return super().is_within(other)

    def admit(self, values: Floats, history: Floats) -> Floats:
        stream = np.vstack([history, values]).astype(float)[None]
        if self.binary:
            _level_items(stream[:, -1])
        if len(history) == self.items - 1:
            self.repair(stream, self.weights)
        return stream[0, -1]

    def guard(self, batch: int, items: int, weights: Floats) -> Guard:
        return _ImpartialGuard(batch, weights, self)

    def project(self, values: Floats, weights: Floats, duals: Floats) -> Flags:
        if self.binary:
            _level_items(values)
            self.repair(values, weights)
            return np.ones(len(values), dtype=bool)
        # Scaling an agent scales its optimal utility and leaves the optimal allocation alone.
        optima = solve_batch(values, budgets_of(weights), duals)
        utilities = optima.utilities
        ratio = max(self.ratio * (1 - 2 * _MARGIN), 1)
        middle = np.sqrt(utilities.min(axis=1)) * np.sqrt(utilities.max(axis=1) / ratio)
        wanted = np.clip(utilities, middle[:, None], middle[:, None] * ratio)
        values *= (wanted / utilities)[:, None, :]
        if self.ratio == 1:
            # Agents who share an item now value it equally. Search must not gain from the rounding.
            highest = values.max(axis=-1, keepdims=True)
            np.copyto(values, highest, where=values > highest * (1 - _TIE))
        duals[:] = optima.multipliers
        return optima.at_vertex

    def optimum_limits(self) -> OptimumLimits:
        return OptimumLimits(self.ratio, self.binary)

    def violation(self, instance: Instance) -> str | None:
        worth = instance.worth
        if self.binary and ((worth > 0) & (worth < worth.max(axis=1, keepdims=True))).any():
            return "an item has unequal positive values"
        impartiality = solve(instance).impartiality
        if impartiality <= max(self.ratio, 1 + ROUNDING):
            return None
        return f"the optimal utilities differ by a factor {impartiality:.6g}"

    def rule_on(self, instance: ExactInstance, optimal: Row) -> Ruling:
        for item, row in enumerate(instance.worth if self.binary else []):
            if len(set(row) - {ZERO}) > 1:
                return Ruling(False, f"item {item + 1} has unequal positive values")
        budgets = instance.budgets
        guess = [budget / utility for budget, utility in zip(budgets, optimal, strict=True)]
        shares = equilibrium(instance.worth, budgets, guess)
        utilities = utilities_of(instance.worth, shares)
        impartiality = max(utilities) / min(utilities)
        if self.ratio == 1 and 1 < impartiality <= 1 + NUDGE:
            factors = [min(utilities) / utility for utility in utilities]
            if not self.binary:
                return Ruling(
                    True, "the optimal utilities are equal", instance.with_agents_scaled(factors)
                )
            if len(set(budgets)) == 1:
                # Shrink each item by what its buyers give up. Equal utilities that use up all the
                # value of binary items are optimal.
                shrunk = [sum(x * f for x, f in zip(row, factors, strict=True)) for row in shares]
                worth = [
                    [v * s for v in row] for row, s in zip(instance.worth, shrunk, strict=True)
                ]
                return Ruling(
                    True, "the optimal utilities are equal", replace(instance, worth=worth)
                )
        reason = f"the impartiality of the exact equilibrium is {approximately(impartiality)}"
        return Ruling(impartiality <= max(readings(self.ratio)), reason)

    def repair(self, values: Floats, weights: Floats) -> None:
        """Replace the last item of each instance that is not surely legal."""
        duals = np.ones_like(values[:, 0])
        broken = values.max(axis=1).min(axis=1) == 0
        broken[~broken] = ~self._surely_legal(values[~broken], weights, duals[~broken])
        if not broken.any():
            return
        trial = values[broken]
        duals = duals[broken]
        largest = trial[:, :-1].sum(axis=1).max(axis=1)
        largest[largest == 0] = 1
        # At `high` every agent buys some of the last item, so all optimal utilities are equal.
        relative = weights / weights.min()
        shape = np.ones(len(weights)) if self.binary else 1 / relative
        low = largest * _FAINT_ITEM / self.ratio
        high = largest * 2 * relative.sum()
        low = np.maximum(low, _LEAST_ITEM)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low) * np.sqrt(high)
            trial[:, -1] = middle[:, None] * shape
            legal = self._surely_legal(trial, weights, duals)
            low = np.where(legal, low, middle)
            high = np.where(legal, middle, high)
        # Past the root, so that a near miss is not mistaken for equal utilities at ratio 1.
        values[broken, -1] = high[:, None] * (1 + _MARGIN) * shape

    def _surely_legal(self, values: Floats, weights: Floats, duals: Floats) -> Flags:
        optima = solve_batch(values, budgets_of(weights), duals)
        duals[:] = optima.multipliers
        # Away from a vertex, utilities are only as exact as the root of the duality gap.
        error = np.sqrt(values.shape[2] * (optima.gaps + _GAP_ROUNDING))
        doubt = np.where(optima.at_vertex, 0, _DOUBT_FACTOR * error)
        limit = max(self.ratio * (1 - _MARGIN), 1 + _TIE)
        return optima.utilities.max(axis=1) * (1 + doubt) <= limit * optima.utilities.min(axis=1)


class _ImpartialGuard(Guard):
    def __init__(self, batch: int, weights: Floats, constraint: Impartial) -> None:
        super().__init__(batch, len(weights))
        self.weights = weights
        self.constraint = constraint

    def admit(self, values: Floats, item: int) -> None:
        if self.constraint.binary:
            _level_items(values[:, item])
        if item == values.shape[1] - 1:
            self.constraint.repair(values, self.weights)

    def unmet(self, values: Floats) -> Floats:
        """Return how far each optimal utility is behind the largest, with a factor μ as 1/2."""
        padded, idle = with_stand_in(values)
        utilities = solve_batch(padded, budgets_of(self.weights)).utilities
        logs = np.where(idle, _IDLE_LOG_UTILITY, np.log(utilities))
        behind = logs.max(axis=1, keepdims=True) - logs
        part = behind / (behind + np.log(self.constraint.ratio) + _LEAST_LOG_RATIO)
        return np.where(idle, 1.0, part)


def _level_items(values: Floats) -> None:
    np.copyto(values, values.max(axis=-1, keepdims=True), where=values > 0)
