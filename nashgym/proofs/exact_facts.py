"""The facts that guarantees ask about, taken from the instance that was played exactly."""

import math
import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpq

from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.core.instance import Instance
from nashgym.numeric.enclosure import rational_of
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.meter import metered
from nashgym.numeric.rationals import ZERO, Rational, Row, readings, utilities_of
from nashgym.numeric.solvers.equilibrium import equilibrium

_LARGEST_FLOAT = mpq(np.finfo(float).max)
_LOG_BITS = 256  # far more than a float has, so that a tiny error keeps its sign
_HIGHEST_EXACT_POWER = 64  # a higher one could take long, and is no condition of a theorem


def _exactly(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def apply(self: "_Quantity", other: Any) -> Any:
        rational = rational_of(other)
        # An infinity or an array has no rational.
        operands = (float(self), other) if rational is None else (self.rational, rational)
        result = operation(*(reversed(operands) if reflected else operands))
        return _Quantity(result) if isinstance(result, mpq) else result

    return apply


class _Quantity(float):
    """The float nearest to a rational. It compares and does arithmetic as the rational."""

    rational: Rational

    def __new__(cls, rational: Rational) -> "_Quantity":
        quantity = super().__new__(cls, max(min(rational, _LARGEST_FLOAT), -_LARGEST_FLOAT))
        quantity.rational = rational
        return quantity

    __array_priority__ = 1  # so that a NumPy number on the left defers to it
    __eq__ = _exactly(operator.eq)
    __ne__ = _exactly(operator.ne)
    __lt__ = _exactly(operator.lt)
    __le__ = _exactly(operator.le)
    __gt__ = _exactly(operator.gt)
    __ge__ = _exactly(operator.ge)
    __add__ = __radd__ = _exactly(operator.add)
    __mul__ = __rmul__ = _exactly(operator.mul)
    __sub__ = _exactly(operator.sub)
    __rsub__ = _exactly(operator.sub, reflected=True)
    __truediv__ = _exactly(operator.truediv)
    __rtruediv__ = _exactly(operator.truediv, reflected=True)
    __hash__ = float.__hash__

    def __neg__(self) -> "_Quantity":
        return _Quantity(-self.rational)

    def __abs__(self) -> "_Quantity":
        return _Quantity(abs(self.rational))

    def __pow__(self, exponent: Any) -> Any:  # type: ignore[override]
        if isinstance(exponent, int) and abs(exponent) <= _HIGHEST_EXACT_POWER:
            return _Quantity(self.rational**exponent)
        return float(self) ** exponent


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
        """Return whether a guarantee applies. A condition on `instance` needs the floats played.

        It must apply whether a constant such as 0.3 is its float or the fraction that was meant.
        """
        self._floats_were_read = False
        for reads_as_meant in (False, True):
            with metered(math.inf, reads_as_meant=reads_as_meant):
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
        errors = map(operator.truediv, told, totals)
        with gmpy2.context(precision=_LOG_BITS):
            return np.array([float(gmpy2.log(error)) for error in errors])

    @property
    def exact_predictions(self) -> bool:
        return self._played.predictions in (None, self._played.totals)

    def is_balanced(self, ratio: float) -> bool:
        totals = self._played.totals
        return ratio == np.inf or bool(max(totals) <= max(readings(ratio)) * min(totals))
