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


def around(rational: Rational) -> Bounds:
    # Adding zero rounds as `mpfr(rational, bits, context)` does, in a quarter of the time.
    return METER.down.add(_NO_REST[0], rational), METER.up.add(_NO_REST[1], rational)


def rational_of(number: Any) -> Rational | None:
    """None unless `number` is finite and known exactly."""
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
    """None for what is not a real number."""
    if type(number) is Enclosure:
        return number.low, number.high
    if (rational := rational_of(number)) is not None:
        return around(rational)
    return (mpfr(float(number)),) * 2 if isinstance(number, float | np.floating) else None


def _add(a: Bounds, b: Bounds) -> Bounds:
    return METER.down.add(a[0], b[0]), METER.up.add(a[1], b[1])


def _multiply(a: Bounds, b: Bounds) -> Bounds:
    down, up = METER.down.mul, METER.up.mul
    if a[0] >= 0 <= b[0]:
        return down(a[0], b[0]), up(a[1], b[1])
    return min(down(x, y) for x in a for y in b), max(up(x, y) for x in a for y in b)


def _divide(a: Bounds, b: Bounds) -> Bounds:
    down, up = METER.down.div, METER.up.div
    if a[0] >= 0 < b[0]:
        return down(a[0], b[1]), up(a[1], b[0])
    if b[0] <= 0 <= b[1] and (b[0] or b[1]):
        raise METER.too_wide()
    return min(down(x, y) for x in a for y in b), max(up(x, y) for x in a for y in b)


def _combine(operation: Callable[[Bounds, Bounds], Bounds], left: Any, right: Any) -> Any:
    """For operands of which nothing but the bounds is used."""
    a, b = bounds_of(left), bounds_of(right)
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
    """True where the sign of the difference is one of `signs`."""

    def compare(self: "Enclosure", other: Any) -> Any:
        if (bounds := bounds_of(other)) is None:
            return NotImplemented
        if other is self:
            return 0 in signs
        below, above = self.low < bounds[1], self.high > bounds[0]
        equal = self.low <= bounds[1] and self.high >= bounds[0]
        cases = (-1, below), (0, equal), (1, above)
        answers = {sign in signs for sign, is_possible in cases if is_possible}
        if len(answers) > 1:
            raise METER.too_wide()
        return any(answers)

    return compare


class Enclosure:
    """From `low` to `high`. With a `form`, it is also known to be multiple·root + rest."""

    __slots__ = ("form", "high", "low")

    def __init__(self, low: Any, high: Any, form: tuple[Any, Rational, Bounds] | None = None):
        self.low, self.high, self.form = low, high, form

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
        (low, high), down, up = term, METER.down.add, METER.up.add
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
        divisor = None if type(other) is Enclosure else rational_of(other)
        return self * (1 / divisor) if divisor else _combine(_divide, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _combine(_divide, other, self)

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self + -1 * other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__
    __eq__, __lt__, __gt__ = _comparison(0), _comparison(-1), _comparison(1)
    __le__, __ge__ = _comparison(-1, 0), _comparison(0, 1)
    __hash__ = None  # type: ignore[assignment]

    def __pow__(self, exponent: Any) -> Any:
        if exponent != int(exponent):
            raise TypeError(f"a power of {float(exponent):g} is not rational")
        raised = math.prod([self] * abs(int(exponent)))
        return raised if exponent >= 0 else 1 / raised

    def __abs__(self) -> "Enclosure":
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
