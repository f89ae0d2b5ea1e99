"""The facts that guarantees ask about, taken from the instance that was played exactly."""

import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import ZERO, Rational, Row, nearest_floats, readings, utilities_of
from nashgym.numeric.solvers.equilibrium import equilibrium


def _exactly(comparison: Callable[[Any, Any], Any]) -> Any:
    def compare(self: "_Quantity", other: Any) -> Any:
        is_number = isinstance(other, int | float)
        return comparison(self.rational, other) if is_number else NotImplemented

    return compare


class _Quantity(float):
    """The float nearest to a rational. It computes as that float, and compares as the rational."""

    rational: Rational

    def __new__(cls, rational: Rational) -> "_Quantity":
        quantity = super().__new__(cls, min(rational, np.finfo(float).max))
        quantity.rational = rational
        return quantity

    __eq__ = _exactly(operator.eq)
    __ne__ = _exactly(operator.ne)
    __lt__ = _exactly(operator.lt)
    __le__ = _exactly(operator.le)
    __gt__ = _exactly(operator.gt)
    __ge__ = _exactly(operator.ge)
    __hash__ = float.__hash__


class ExactFacts(Facts):
    """`Facts` with no slack for rounding. `optimal` has a float optimum's utilities."""

    def __init__(self, played: ExactInstance, optimal: Row) -> None:
        self._played = played
        self._optimal = optimal
        self._floats = played.in_floats()
        self._floats_were_read = False
        self.items, self.agents = self._floats.values.shape
        self.equal_weights = len(set(played.weights)) == 1
        self.balance = _Quantity(max(played.totals) / min(played.totals))

    def are_covered_by(self, guarantee: Guarantee) -> bool:
        """Return whether a guarantee applies. A condition on `instance` needs the floats played."""
        self._floats_were_read = False
        if not guarantee.covers(self):
            return False
        return not self._floats_were_read or ExactInstance.of(self._floats) == self._played

    @property
    def instance(self) -> Instance:  # type: ignore[override]
        self._floats_were_read = True
        return self._floats

    @cached_property
    def impartiality(self) -> float:  # type: ignore[override]
        worth = self._played.worth
        budgets = self._played.budgets
        guess = [budget / utility for budget, utility in zip(budgets, self._optimal, strict=True)]
        utilities = utilities_of(worth, equilibrium(worth, budgets, guess))
        return _Quantity(max(utilities) / min(utilities))

    @cached_property
    def epsilon(self) -> float:
        columns = zip(*self._played.worth, strict=True)
        return _Quantity(min(min(filter(None, column)) / max(column) for column in columns))

    @cached_property
    def largest_value(self) -> float:
        return _Quantity(max(map(max, self._played.worth)))

    @cached_property
    def demand(self) -> float:
        return _Quantity(min(self._played.totals) / self.items)

    @cached_property
    def binary(self) -> bool:
        return all(len(set(row) - {ZERO}) <= 1 for row in self._played.worth)

    @cached_property
    def log_errors(self) -> np.ndarray:
        totals = self._played.totals
        told = self._played.predictions or totals
        return np.log(nearest_floats(told)) - np.log(nearest_floats(totals))

    @property
    def exact_predictions(self) -> bool:
        return self._played.predictions in (None, self._played.totals)

    def is_balanced(self, ratio: float) -> bool:
        totals = self._played.totals
        return ratio == np.inf or bool(max(totals) <= max(readings(ratio)) * min(totals))
