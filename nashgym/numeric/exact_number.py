"""The number that a rule is given when it is played exactly.

Unlike a `Fraction`, it stays exact beside a float, so `utilities + 0.1` needs no rewriting. It also
tells when it was turned into a float, and gives up once its digits cost too much.
"""

import math
import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from gmpy2 import mpq

from nashgym.numeric.enclosure import (
    FUNCTION_COST,
    Enclosure,
    RigorousNumber,
    around,
    enclosed_image,
    enclosed_power,
    rational_of,
)
from nashgym.numeric.meter import METER
from nashgym.numeric.powers import rational_root
from nashgym.numeric.rationals import Rational, Row


def _operand(other: Any) -> Any:
    """Return a rational, or an infinite or NaN float as it is, or None for what is no number."""
    if type(other) is Exact:
        return other.rational
    rational = rational_of(other)
    return float(other) if rational is None and isinstance(other, float | np.floating) else rational


def _beyond_rationals(operation: Callable[[Any, Any], Any], *operands: Any) -> Any:
    """Return what NumPy gives with an infinity or on division by zero, where only signs matter."""
    signs = [np.float64(x if isinstance(x, float) else (x > 0) - (x < 0)) for x in operands]
    with np.errstate(all="ignore"):
        result = float(operation(*signs))
    return Exact(mpq(0)) if result == 0 else result


def _arithmetic(operation: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    def apply(left: Any, right: Any) -> Any:
        if left is None or right is None:
            return NotImplemented
        if type(left) is float or type(right) is float:
            return _beyond_rationals(operation, left, right)
        try:
            result = operation(left, right)
        except ZeroDivisionError:
            return _beyond_rationals(operation, left, right)
        bits = result.denominator.bit_length()
        METER.charge(1, bits)
        if bits <= METER.longest:
            return Exact(result)
        return Exact(mpq(float(result))) if METER.imitates_floats else Enclosure(*around(result))

    def forward(self: "Exact", other: Any) -> Any:
        # A large instance is mostly zeros, which need no arithmetic.
        if type(other) is Exact or type(other) is Enclosure:
            if other is NOTHING or self is NOTHING:
                if operation is operator.mul:
                    return NOTHING
                if operation is operator.add:
                    return other if self is NOTHING else self
            if type(other) is Enclosure:
                return NotImplemented
        return apply(self.rational, _operand(other))

    return forward, lambda self, other: apply(_operand(other), self.rational)


def _comparison(operation: Callable[[Any, Any], bool]) -> Any:
    def compare(self: "Exact", other: Any) -> Any:
        METER.charge(1, 0)
        operand = _operand(other)
        return NotImplemented if operand is None else operation(self.rational, operand)

    return compare


def _irrational(function: Callable[..., Any], *operands: Any) -> Any:
    """Return the enclosure that `function` gives, or an exact number if it is a single point."""
    known = METER.images
    if (function, *operands) not in known:
        known[function, *operands] = function(*operands)
    number = known[function, *operands]
    if type(number) is not Enclosure:
        return number
    if METER.imitates_floats:
        return Exact(mpq(float(number.low)))
    return Exact(mpq(number.low)) if number.low == number.high else number


def _image(name: str, rational: Rational) -> Any:
    METER.charge(FUNCTION_COST, METER.bits)
    return enclosed_image(name, around(rational))


class Exact(RigorousNumber):
    __slots__ = ("rational",)

    def __init__(self, rational: Rational) -> None:
        self.rational = rational

    __add__, __radd__ = _arithmetic(operator.add)
    __sub__, __rsub__ = _arithmetic(operator.sub)
    __mul__, __rmul__ = _arithmetic(operator.mul)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv)
    __eq__ = _comparison(operator.eq)
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)

    def __pow__(self, exponent: Any) -> Any:
        power = _operand(exponent)
        if power is None:
            return NotImplemented
        if isinstance(power, float):
            raise TypeError(f"a power of {power:g} is not a number")
        if power.denominator != 1:
            METER.require_functions(f"a power of {float(power):g}")
            if self.rational < 0:
                return math.nan
            if self.rational in (0, 1):
                return self if power > 0 else 1 / self
            root = rational_root(self.rational, power.denominator)
            if root is None:
                return _irrational(enclosed_power, self.rational, power)
            return Exact(root) ** power.numerator
        bits = max(self.numerator.bit_length(), self.denominator.bit_length())
        METER.charge(1, bits * abs(int(power)))
        raised = Exact(self.rational ** abs(int(power)))
        if METER.imitates_floats:
            raised *= 1
        return raised if power >= 0 else 1 / raised

    def __rpow__(self, base: Any) -> Any:
        rational = rational_of(base)
        return NotImplemented if rational is None else Exact(rational) ** self

    def image(self, name: str) -> Any:
        METER.require_functions(name)
        return self**0.5 if name == "sqrt" else _irrational(_image, name, self.rational)

    def __neg__(self) -> "Exact":
        return Exact(-self.rational)

    def __abs__(self) -> "Exact":
        return Exact(abs(self.rational))

    def __bool__(self) -> bool:
        return bool(self.rational)

    def __floor__(self) -> int:
        return int(math.floor(self.rational))  # noqa: RUF046 (an mpz otherwise)

    def __float__(self) -> float:
        METER.rounded = True
        return self.numerator / self.denominator

    def __hash__(self) -> int:
        return hash(self.rational)

    def __repr__(self) -> str:
        return str(self.rational)

    @property
    def numerator(self) -> int:
        return int(self.rational.numerator)

    @property
    def denominator(self) -> int:
        return int(self.rational.denominator)


numbers.Rational.register(Exact)
NOTHING = Exact(mpq(0))


def is_exact(*things: Any) -> bool:
    """Return whether any of these arrays or numbers holds rationals."""
    for thing in things:
        is_array = isinstance(thing, np.ndarray)
        if thing.dtype.hasobject if is_array else type(thing) in (Exact, Enclosure):
            return True
    return False


def exact_array(rationals: Any) -> np.ndarray:
    """Return an array of `Exact`, from nested lists of rationals or from finite floats."""
    array = np.array(rationals, dtype=object)
    entries = (Exact(mpq(x)) if x else NOTHING for x in array.flat)
    return np.fromiter(entries, object, array.size).reshape(array.shape)


def rationals_in(vector: Any) -> Row:
    """Return the entries of a vector of any real numbers, as rationals."""
    row = [entry.rational if type(entry) is Exact else _operand(entry) for entry in vector]
    if {type(None), float} & set(map(type, row)):
        if Enclosure in map(type, vector):
            raise METER.too_wide()
        raise TypeError("an entry is not a finite number")
    return row


def number_between(low: Rational, high: Rational) -> Exact | Enclosure:
    if low == high:
        return Exact(low) if low else NOTHING
    return Enclosure(around(low)[0], around(high)[1])
