"""Powers that are not rational, compared exactly or enclosed with directed rounding."""

import functools
import math
from typing import Any

import gmpy2
from gmpy2 import mpfr, mpq

from nashgym.numeric.enclosure import enclosed_power, rational_of
from nashgym.numeric.meter import METER
from nashgym.numeric.rationals import ZERO, Rational, Row

_LONGEST_EXPONENT = 64
_BITS = 256
# Logarithms are first compared at this length, which tells most bids apart, and then at longer.
_FIRST_BITS = 64
_LOGARITHM_COST = 4  # in multiplications

Power = tuple[Rational, Rational]  # a base above 1, and a positive exponent


def raised(base: Any, exponent: Any) -> Any:
    """Return a power of a positive number: exact if it is a small whole one, or else enclosed."""
    power = rational_of(exponent)
    assert power is not None
    if rational_of(base) == 1:
        return base
    if power.denominator == 1 and abs(power) <= _LONGEST_EXPONENT:
        return base ** int(power)
    return enclosed_power(base, exponent)


def is_larger_power(one: Power, other: Power) -> bool:
    """Decide exactly whether the first power is the larger."""
    if one[1] == other[1]:
        return bool(one[0] > other[0])
    if _are_equal_powers(one, other):
        return False
    bits = _FIRST_BITS
    while True:  # they differ, so enough bits tell them apart
        METER.charge(4 * _LOGARITHM_COST, bits)
        low, high = _log_bounds(one, bits)
        other_low, other_high = _log_bounds(other, bits)
        if low > other_high or high < other_low:
            return bool(low > other_high)
        bits *= 4


def _are_equal_powers(one: Power, other: Power) -> bool:
    """Return whether two powers are equal.

    With m and n coprime, a^m equals b^n exactly when a = c^n and b = c^m for a rational c.
    """
    exponents = one[1] / other[1]
    root = rational_root(one[0], exponents.denominator)
    return root is not None and root == rational_root(other[0], exponents.numerator)


def rational_root(base: Rational, degree: int) -> Rational | None:
    """Return that root of a positive number other than 1, or None if it is not rational."""
    if degree > max(base.numerator, base.denominator).bit_length():  # a whole root is at least 2
        return None
    numerator, is_whole = gmpy2.iroot(base.numerator, degree)
    denominator, is_whole_too = gmpy2.iroot(base.denominator, degree)
    return mpq(numerator, denominator) if is_whole and is_whole_too else None


def _log_bounds(power: Power, bits: int) -> list[Any]:
    base, exponent = power
    return [
        context.mul(mpfr(exponent, 0, context), context.log1p(mpfr(base - 1, 0, context)))
        for context in _directed(bits)
    ]


@functools.lru_cache(maxsize=16)
def _directed(bits: int) -> tuple[Any, Any]:
    """Return the contexts that round down and up at this precision."""
    down = gmpy2.context(precision=bits, round=gmpy2.RoundDown)
    up = gmpy2.context(precision=bits, round=gmpy2.RoundUp)
    return down, up


def ratio_of_means_down(
    upper: Row, lower: Row, budgets: Row, p: float, most_log: float
) -> Rational:
    """Return a rational that is at most the ratio of two weighted p-means, and e^`most_log`."""
    # Dividing by a small p magnifies the rounding of the sum.
    bits = _BITS + (max(-math.frexp(p)[1], 0) if p else 0)
    down, up = _directed(bits)
    log = down.sub(_log_mean(upper, budgets, p, down, up), _log_mean(lower, budgets, p, up, down))
    return mpq(down.exp(min(log, mpfr(most_log)))) if log > -most_log else ZERO


def _log_mean(terms: Row, budgets: Row, p: float, towards: Any, away: Any) -> Any:
    """Return the log mean, rounded as `towards` rounds. For p < 0 a larger sum makes it less."""
    anchor, inner = (max(terms), towards) if p > 0 else (min(terms), away)
    if not anchor:
        return mpfr("-inf")
    total = mpfr(0)
    for term, budget in zip(terms, budgets, strict=True):
        relative = mpfr(term / anchor, 0, towards)
        if p:
            total = inner.fma(mpfr(budget, 0, inner), inner.pow(relative, mpfr(p)), total)
        else:  # no term is below the anchor, so no logarithm is negative
            total = towards.fma(mpfr(budget, 0, towards), towards.log(relative), total)
    mean = towards.div(inner.log(total), mpfr(p)) if p else total
    return towards.add(mean, towards.log(mpfr(anchor, 0, towards)))
