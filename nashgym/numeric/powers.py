"""Powers that are not rational, with directed rounding."""

import math
from typing import Any

import gmpy2
from gmpy2 import mpfr, mpq

from nashgym.numeric.enclosure import Enclosure, bounds_of, rational_of
from nashgym.numeric.meter import METER
from nashgym.numeric.rationals import ZERO, Rational, Row

_LONGEST_EXPONENT = 64
_BITS = 256


def raised(base: Any, exponent: Any) -> Any:
    """A positive exact number to a power: exact if that is a small whole one, or else enclosed."""
    power = rational_of(exponent)
    assert power is not None
    if (power.denominator == 1 and abs(power) <= _LONGEST_EXPONENT) or rational_of(base) == 1:
        return base ** int(power)
    bases, powers = bounds_of(base) or (), bounds_of(exponent) or ()
    METER.charge(80, METER.bits)
    corners = [(x, y) for x in set(bases) for y in set(powers)]
    low = min(METER.down.pow(*corner) for corner in corners)
    return Enclosure(low, max(METER.up.pow(*corner) for corner in corners))


def ratio_of_means_down(
    upper: Row, lower: Row, budgets: Row, p: float, most_log: float
) -> Rational:
    """A rational that is at most the ratio of two weighted p-means, and at most e^`most_log`."""
    # Dividing by a small p magnifies the rounding of the sum.
    bits = _BITS + (max(-math.frexp(p)[1], 0) if p else 0)
    down, up = (gmpy2.context(precision=bits, round=r) for r in (gmpy2.RoundDown, gmpy2.RoundUp))
    log = down.sub(_log_mean(upper, budgets, p, down, up), _log_mean(lower, budgets, p, up, down))
    return mpq(down.exp(min(log, mpfr(most_log)))) if log > -most_log else ZERO


def _log_mean(terms: Row, budgets: Row, p: float, towards: Any, away: Any) -> Any:
    """Rounded as `towards` rounds. For a negative p a larger sum is a smaller mean."""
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
