"""A number known only to lie between two others: interval arithmetic, with directed rounding.

Exact fractions grow with every split item. An enclosure keeps its length and widens instead, and
refuses a comparison that it cannot decide, so whatever is concluded from it is still proved.

Water-filling subtracts a base that is then added back, and plain intervals would double in width
each time. So an enclosure remembers that it is a multiple of an earlier one plus a rest, and the
multiples cancel exactly.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from gmpy2 import mpfr, mpq

from nashgym.numeric.meter import METER
from nashgym.numeric.rationals import ONE, Rational

Bounds = tuple[Any, Any]  # two of gmpy2.mpfr

_NO_REST = mpfr(0), mpfr(0)
_LONGEST_MULTIPLE = 2000  # bits
# In multiplications.
FUNCTION_COST = 20
_POWER_COST = 60

# The increasing functions that can be enclosed: NumPy's name for each, and MPFR's.
INCREASING = {
    name: name for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "tanh")
} | {"arctan": "atan"}


def around(rational: Rational) -> Bounds:
    # Adding zero rounds as `mpfr(rational, bits, context)` does, in a quarter of the time.
    return METER.down.add(_NO_REST[0], rational), METER.up.add(_NO_REST[1], rational)


def rational_of(number: Any) -> Rational | None:
    """Return the number as a rational, or None unless it is finite and known exactly."""
    if hasattr(number, "rational"):
        return number.rational
    if isinstance(number, int | np.integer | np.bool_):
        return mpq(int(number))
    if isinstance(number, float | np.floating):
        return METER.read(float(number)) if math.isfinite(number) else None
    return (
        mpq(number.numerator, number.denominator) if isinstance(number, numbers.Rational) else None
    )


def bounds_of(number: Any) -> Bounds | None:
    """Return the two ends of a number, or None for what is not a real number."""
    if type(number) is Enclosure:
        return number.low, number.high
    if (rational := rational_of(number)) is not None:
        return around(rational)
    return (mpfr(float(number)),) * 2 if isinstance(number, float | np.floating) else None


def _add(a: Bounds, b: Bounds) -> Bounds:
    return METER.down.add(a[0], b[0]), METER.up.add(a[1], b[1])


def _multiply(a: Bounds, b: Bounds) -> Bounds:
    down = METER.down.mul
    up = METER.up.mul
    if a[0] >= 0 <= b[0]:
        return down(a[0], b[0]), up(a[1], b[1])
    return min(down(x, y) for x in a for y in b), max(up(x, y) for x in a for y in b)


def _divide(a: Bounds, b: Bounds) -> Bounds:
    down = METER.down.div
    up = METER.up.div
    if a[0] >= 0 < b[0]:
        return down(a[0], b[1]), up(a[1], b[0])
    if b[0] <= 0 <= b[1] and (b[0] or b[1]):
        raise METER.too_wide()
    return min(down(x, y) for x in a for y in b), max(up(x, y) for x in a for y in b)


def _power(a: Bounds, b: Bounds) -> Bounds:
    """Return the ends of a power, which is monotone in its exponent and in a base from 0."""
    if a[0] < 0:
        raise METER.too_wide()
    METER.charge(_POWER_COST, METER.bits)
    corners = [(x, y) for x in set(a) for y in set(b)]
    lows = [METER.down.pow(*corner) for corner in corners]
    return min(lows), max(METER.up.pow(*corner) for corner in corners)


def enclosed_power(base: Any, exponent: Any) -> Any:
    """Return an enclosure of a power whose base is not negative."""
    return _combine(_power, base, exponent)


def enclosed_image(name: str, bounds: Bounds) -> Any:
    """Return an enclosure of what the increasing function `name` gives, or NumPy's NaN or -inf."""
    low = getattr(METER.down, INCREASING[name])(bounds[0])
    high = getattr(METER.up, INCREASING[name])(bounds[1])
    if low.is_finite() and high.is_finite():
        return Enclosure(low, high)
    if low == high or high.is_nan():
        return float(high)
    raise METER.too_wide()


def _combine(operation: Callable[[Bounds, Bounds], Bounds], left: Any, right: Any) -> Any:
    """Return the result of an operation that uses nothing but the bounds of its operands."""
    a = bounds_of(left)
    b = bounds_of(right)
    if a is None or b is None:
        return NotImplemented
    METER.charge(2, METER.bits // 4)
    low, high = operation(a, b)
    if low.is_finite() and high.is_finite():
        return Enclosure(low, high)
    if low == high:
        return float(low)  # an infinity, as exact numbers give on division by zero
    raise METER.too_wide()


def _comparison(*signs: int) -> Any:
    """Return the comparison that is true where the sign of the difference is one of `signs`."""

    def compare(self: "Enclosure", other: Any) -> Any:
        if (bounds := bounds_of(other)) is None:
            return NotImplemented
        if other is self:
            return 0 in signs
        answers = possible_answers(self, bounds)
        if len(answers) > 1 and type(other) is Enclosure:  # a shared root may cancel
            answers = possible_answers(self - other, _NO_REST)
        if len(answers) > 1:
            raise METER.too_wide()
        return any(answers)

    def possible_answers(number: "Enclosure", bounds: Bounds) -> set[bool]:
        below = number.low < bounds[1]
        above = number.high > bounds[0]
        equal = number.low <= bounds[1] and number.high >= bounds[0]
        cases = (-1, below), (0, equal), (1, above)
        return {sign in signs for sign, is_possible in cases if is_possible}

    return compare


class RigorousNumber:
    """Exact numbers and enclosures share these methods, given arithmetic, `floor` and `image`.

    It has a method for each name in `INCREASING`, which is what NumPy's ufunc of that name calls.
    """

    __slots__ = ()

    def image(self, name: str) -> Any:
        """Return what the increasing function `name` gives for this number."""
        raise NotImplementedError

    def item(self) -> Any:
        return self

    __pos__ = conjugate = item

    def __format__(self, spec: str) -> str:
        """Return the number for a message, in no form from which a rounded one can be read."""
        if spec:
            METER.require_functions("a number's digits")
        return repr(self)

    def __ceil__(self: Any) -> int:
        return -math.floor(-self)

    def __trunc__(self: Any) -> int:
        return math.floor(abs(self)) * (-1 if abs(self) >= 1 and self < 0 else 1)

    __int__ = __trunc__

    def __round__(self: Any, digits: int | None = None) -> Any:
        if digits is not None:
            return (0 * self + round(self * mpq(10) ** digits)) / mpq(10) ** digits
        nearest = math.floor(self + 0.5)
        return nearest - 1 if nearest % 2 and self + 0.5 == nearest else nearest

    def rint(self) -> Any:
        return round(self, 0)

    def __floordiv__(self: Any, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return 0 * self + math.floor(self / other)

    def __rfloordiv__(self: Any, other: Any) -> Any:
        return 0 * self + math.floor(other / self)

    def __mod__(self: Any, other: Any) -> Any:
        return self - other * (self // other)


for _name in INCREASING:
    setattr(RigorousNumber, _name, lambda number, name=_name: number.image(name))


class Enclosure(RigorousNumber):
    """A number lies from `low` to `high`. With a `form`, it is also multiple·root + rest."""

    __slots__ = ("form", "high", "low")

    def __init__(self, low: Any, high: Any, form: tuple[Any, Rational, Bounds] | None = None):
        self.low = low
        self.high = high
        self.form = form

    def __add__(self, other: Any) -> Any:
        if type(other) is Enclosure:
            root, multiple, rest = self.form or (self, ONE, _NO_REST)
            other_root, other_multiple, other_rest = other.form or (other, ONE, _NO_REST)
            if other_root is root:
                rest = _add(rest, other_rest)
                return (
                    Enclosure(*rest)
                    if multiple == -other_multiple
                    else (root * (multiple + other_multiple)).plus(rest)
                )
            # Only one root can be remembered, and the wider matters more.
            if other.high - other.low > self.high - self.low:
                return other.plus((self.low, self.high))
            return self.plus((other.low, other.high))
        if (term := rational_of(other)) is None:
            return _combine(_add, self, other)
        return self.plus(around(term)) if term else self

    def plus(self, term: Bounds) -> "Enclosure":
        METER.charge(3, METER.bits // 4)
        root, multiple, rest = self.form or (self, ONE, _NO_REST)
        low, high = term
        down = METER.down.add
        up = METER.up.add
        rest = down(rest[0], low), up(rest[1], high)
        return Enclosure(down(self.low, low), up(self.high, high), (root, multiple, rest))

    def __mul__(self, other: Any) -> Any:
        root, multiple, rest = self.form or (self, ONE, _NO_REST)
        factor = None if type(other) is Enclosure else rational_of(other)
        if factor is None or multiple.denominator.bit_length() > _LONGEST_MULTIPLE:
            return _combine(_multiply, self, other)
        METER.charge(4, METER.bits // 4)
        bounds = around(factor)
        low, high = _multiply((self.low, self.high), bounds)
        return Enclosure(low, high, (root, multiple * factor, _multiply(rest, bounds)))

    def __truediv__(self, other: Any) -> Any:
        if type(other) is not Enclosure:
            divisor = rational_of(other)
            return self * (1 / divisor) if divisor else _combine(_divide, self, other)
        root, multiple, rest = self.form or (self, ONE, _NO_REST)
        other_root, other_multiple, other_rest = other.form or (other, ONE, _NO_REST)
        # An agent who alone claims an item has all of it, and not nearly all.
        if root is other_root and rest == other_rest == _NO_REST and other.low > 0:
            return Enclosure(*around(multiple / other_multiple))
        return _combine(_divide, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _combine(_divide, other, self)

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self + -1 * other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__
    __eq__ = _comparison(0)
    __lt__ = _comparison(-1)
    __gt__ = _comparison(1)
    __le__ = _comparison(-1, 0)
    __ge__ = _comparison(0, 1)
    __hash__ = None  # type: ignore[assignment]

    def __pow__(self, exponent: Any) -> Any:
        power = rational_of(exponent)
        if power is None or power.denominator != 1:
            METER.require_functions("a power that is not whole")
            is_undefined = power is not None and self.high < 0
            return math.nan if is_undefined else enclosed_power(self, exponent)
        if not power:
            return Enclosure(*around(ONE))
        base = self if power % 2 else abs(self)
        raised = math.prod([base] * abs(int(power)))
        return raised if power > 0 else 1 / raised

    def __rpow__(self, base: Any) -> Any:
        METER.require_functions("a power that is not whole")
        return enclosed_power(base, self)

    def image(self, name: str) -> Any:
        METER.require_functions(name)
        METER.charge(FUNCTION_COST, METER.bits)
        return enclosed_image(name, (self.low, self.high))

    def __floor__(self) -> int:
        floor = METER.down.floor(self.low)
        if floor != METER.up.floor(self.high):
            raise METER.too_wide()
        return int(floor)

    def __abs__(self) -> "Enclosure":
        if self.low >= 0:
            return self
        mirrored = -self
        return Enclosure(max(self.low, mirrored.low, mpfr(0)), max(self.high, mirrored.high))

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __float__(self) -> float:
        METER.rounded = True
        return float(self.low)

    def __repr__(self) -> str:
        return f"[{self.low:.20g}, {self.high:.20g}]"


def enclosed_pi() -> Enclosure:
    return Enclosure(METER.down.const_pi(), METER.up.const_pi())
