"""Rational numbers, and logarithms rounded in a known direction."""

import functools
import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import gmpy2
from gmpy2 import mpq

from nashgym.core.arrays import Floats
from nashgym.core.display import short_form

Rational = Any  # gmpy2.mpq, which has no type stubs
Row = list[Rational]
Rows = list[Row]

ZERO = mpq(0)
ONE = mpq(1)

_PRECISION = 256
_SHORT = 10

# A decimal of this many digits was typed. One that arithmetic has rounded has 16 or 17.
_TYPED_DIGITS = 12
# A float lies this near to so simple a fraction by chance only once in about 10,000 times.
_SIMPLE_DENOMINATOR = 100_000
_FEW_ROUNDINGS = 1e-14

# Long streams repeat their values, and making a rational is slow.
_rational = functools.lru_cache(maxsize=256)(mpq)


def rationals(vector: Floats) -> Row:
    return [_rational(entry) if entry else ZERO for entry in vector.tolist()]


def nearest_floats(row: Row) -> list[float]:
    return [int(entry.numerator) / int(entry.denominator) for entry in row]


def printed_rationals(vector: Floats) -> Row:
    """Return each float as its short decimal or fraction if it has one, and else as it is."""
    texts = ((entry, short_form(entry)) for entry in vector.tolist())
    return [mpq(Fraction(text) if len(text) <= _SHORT else entry) for entry, text in texts]


def column_sums(rows: Rows) -> Row:
    return [sum(filter(None, column), ZERO) for column in zip(*rows, strict=True)]


def utilities_of(worth: Rows, shares: Rows) -> Row:
    utilities = [ZERO] * len(worth[0])
    for values, split in zip(worth, shares, strict=True):
        for agent, share in enumerate(split):
            if share:
                utilities[agent] += share * values[agent]
    return utilities


def feasible(shares: Floats) -> Rows:
    """Return float shares as exact ones that never sum to more than 1."""
    rows = [rationals(row) for row in shares.clip(min=0)]
    for row in rows:
        excess = sum(filter(None, row), ZERO) - 1
        if excess > 0:
            row[row.index(max(row))] -= excess
    return rows


def geometric_mean_down(terms: Iterable[Rational], weights: Sequence[Rational]) -> Rational:
    """Return a rational that is at most the weighted geometric mean. The weights sum to 1."""
    with gmpy2.context(precision=_PRECISION, round=gmpy2.RoundDown):
        logs = [mpq(gmpy2.log(gmpy2.mpfr(term))) if term else None for term in terms]
        if None in logs:
            return ZERO
        mean = sum((weight * log for weight, log in zip(weights, logs, strict=True)), ZERO)
        return mpq(gmpy2.exp(gmpy2.mpfr(mean)))


@functools.lru_cache(maxsize=1024)
def as_meant(constant: float) -> Rational:
    """Return the short decimal or simple fraction that a float in a rule stands for, or itself."""
    decimal = Decimal(repr(constant))
    if len(decimal.normalize().as_tuple().digits) <= _TYPED_DIGITS:
        return mpq(Fraction(decimal))
    fraction = Fraction(constant).limit_denominator(_SIMPLE_DENOMINATOR)
    is_near = abs(fraction - Fraction(constant)) <= _FEW_ROUNDINGS * abs(constant)
    return mpq(fraction if is_near else constant)


def decimal_down(x: Rational, digits: int = 12) -> Decimal:
    with gmpy2.context(precision=_PRECISION, round=gmpy2.RoundDown):
        short = mpq(gmpy2.mpfr(x))
    context = Context(prec=digits, rounding=ROUND_FLOOR)
    return context.divide(Decimal(int(short.numerator)), Decimal(int(short.denominator)))


def float_down(x: Decimal) -> float:
    nearest = float(x)
    return nearest if nearest <= x else math.nextafter(nearest, 0)


def readings(parameter: float) -> Row:
    """Return what a parameter may mean: 1.1 is eleven tenths, or the nearest float."""
    return [mpq(parameter), mpq(repr(float(parameter)))]


def approximately(x: Rational) -> str:
    """Return `x` with enough digits to show a hair's difference."""
    rounded = decimal_down(x, 18).normalize()
    return f"{rounded:f}" if 1 <= rounded < 10**12 else f"{rounded:g}"
