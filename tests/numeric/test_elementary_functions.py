"""The oracle is `decimal`, whose exp, ln and powers share no code with MPFR."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from gmpy2 import mpq

from nashgym.numeric.enclosure import Enclosure, around, bounds_of
from nashgym.numeric.exact_number import Exact
from nashgym.numeric.meter import UndecidedError, metered
from nashgym.numeric.rigorous_array import RigorousArithmetic

ORACLES = {
    "exp": (np.exp, Decimal.exp),
    "expm1": (np.expm1, lambda x: x.exp() - 1),
    "log": (np.log, Decimal.ln),
    "log1p": (np.log1p, lambda x: (1 + x).ln()),
    "log2": (np.log2, lambda x: x.ln() / Decimal(2).ln()),
    "log10": (np.log10, Decimal.log10),
    "sqrt": (np.sqrt, Decimal.sqrt),
    "tanh": (np.tanh, lambda x: 1 - 2 / ((2 * x).exp() + 1)),
    "a power": (lambda x: x**2.7, lambda x: x ** Decimal(2.7)),  # noqa: RUF032
    "a negative power": (lambda x: x**-0.75, lambda x: x ** Decimal("-0.75")),
    "a power of a half": (lambda x: 0.5**x, lambda x: Decimal("0.5") ** x),
    "its own power": (lambda x: x**x, lambda x: x**x),
    "a square about 0": (lambda x: (x - 1) ** 2, lambda x: (x - 1) ** 2),
}


@pytest.fixture
def coarse():
    """Few bits, so that a step rounded the wrong way shows."""
    with metered(1e9, 20) as meter:
        meter.encloses_functions = True
        yield meter


def third():
    return Enclosure(*around(mpq(1, 3)))


@pytest.mark.parametrize("kind", [Exact, lambda rational: Enclosure(*around(rational))])
@pytest.mark.parametrize("name", ORACLES)
def test_the_true_value_is_enclosed(name, kind, coarse):
    function, oracle = ORACLES[name]
    for numerator in np.random.default_rng(0).integers(1, 1009, 100).tolist():
        low, high = bounds_of(function(kind(mpq(numerator, 101) + mpq(1, 1009))))
        with localcontext(prec=60):
            truth = Fraction(oracle(Decimal(numerator) / 101 + Decimal(1) / 1009))
        assert mpq(low) <= truth <= mpq(high)


def test_a_rational_result_stays_exact(coarse):
    results = np.sqrt(Exact(mpq(1, 9))), Exact(mpq(4, 25)) ** 1.5, np.log2(Exact(mpq(8)))
    assert [result.rational for result in results] == [mpq(1, 3), mpq(8, 125), 3]


@np.errstate(all="ignore")
def test_the_edges_of_a_domain_give_what_numpy_does(coarse):
    zero = Exact(mpq(0))
    assert (np.log(zero), zero**2.7, zero**-0.5, np.exp(zero)) == (-math.inf, 0, math.inf, 1)
    assert all(map(math.isnan, [np.log(zero - 1), np.sqrt(zero - 1), (-third()) ** 0.5]))


@pytest.mark.parametrize("function", [np.log, np.sqrt, lambda x: x**1.5, math.floor, math.ceil])
def test_an_enclosure_that_straddles_an_edge_is_refused(function, coarse):
    with pytest.raises(UndecidedError):
        function(third() - third())


def test_equal_arguments_give_a_true_tie(coarse):
    one, other = np.exp(Exact(mpq(1, 3))), np.exp(Exact(mpq(1, 3)))
    assert 2 * one + 1 == other + other + 1
    assert one / (one + other) == 0.5


def test_the_extremes_and_the_order_of_overlapping_enclosures_are_enclosed(coarse):
    truths = [mpq(1, 3), mpq(1, 3) + mpq(1, 2**30), mpq(1, 7), mpq(1, 3) - mpq(1, 2**30)]
    numbers = RigorousArithmetic().array([Enclosure(*around(truth)) for truth in truths])
    found = [numbers.min(), *np.sort(numbers), numbers.max()]
    for number, truth in zip(found, [min(truths), *sorted(truths), max(truths)], strict=True):
        assert mpq(number.low) <= truth <= mpq(number.high)


def test_which_of_two_overlapping_enclosures_is_larger_is_refused(coarse):
    with pytest.raises(UndecidedError):
        RigorousArithmetic().array([third(), third()]).argmax()
