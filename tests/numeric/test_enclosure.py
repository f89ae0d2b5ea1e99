"""The oracle throughout is the same computation on fractions."""

import operator

import numpy as np
import pytest
from gmpy2 import mpq

import nashgym
from nashgym.numeric import meter
from nashgym.numeric.enclosure import Enclosure, around
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.exact_number import Exact
from nashgym.numeric.meter import UndecidedError, metered
from nashgym.proofs import exact_play
from nashgym.usercode.rules import as_rule

OPERATIONS = operator.add, operator.sub, operator.mul, operator.truediv


def holds(number, rational):
    if isinstance(number, Exact):
        return number.rational == rational
    return mpq(number.low) <= rational <= mpq(number.high)


@pytest.fixture
def coarse(monkeypatch):
    """Few bits and no long fractions, so that a step rounded the wrong way shows."""
    monkeypatch.setattr(meter, "_ALWAYS_EXACT", 0)


@pytest.mark.parametrize("seed", range(5))
def test_any_expression_stays_enclosed(seed):
    rng = np.random.default_rng(seed)
    with metered(1e9, 24):
        rationals = [mpq(int(a), int(b)) for a, b in rng.integers([-99, 1], 99, (6, 2)) if a]
        pool = [(Enclosure(*around(q)), q) for q in rationals] + [(Exact(q), q) for q in rationals]
        for _ in range(300):
            (a, p), (b, q) = (pool[k] for k in rng.integers(len(pool), size=2))
            operation = OPERATIONS[rng.integers(4)]
            if q and abs(q) > 1e-3 and operation(p, q).denominator < 2**200:
                try:
                    pool.append((operation(a, b), operation(p, q)))
                except UndecidedError:  # a divisor has come to straddle zero
                    continue
    assert len(pool) > 100
    assert all(holds(*pair) for pair in pool)


def test_a_close_comparison_is_refused():
    with metered(1e9, 24):
        third = Enclosure(*around(mpq(1, 3)))
        assert 0.33 < third < 0.34
        with pytest.raises(UndecidedError):
            bool(third < Exact(mpq(1, 3)))


def smooth(values, utilities):
    claims = values**2 / (1 + utilities)
    return claims / claims.sum()


@pytest.mark.parametrize("weights", [None, [1, 3, 0.7]])
@pytest.mark.parametrize(
    "rule",
    [
        "myopic-greedy",
        "set-aside-greedy",
        "half-and-half:ratio=2",
        "half-and-half:sample=true",
        smooth,
    ],
)
def test_an_enclosed_play_holds_the_exact_one(rule, weights, coarse):
    rng, rule = np.random.default_rng(1), as_rule(rule)
    values = rng.random((4 if rule.is_function else 14, 3)) ** 3
    values[1, 0] = 0
    instance = ExactInstance.of(nashgym.Instance(values, weights=weights))
    exact, enclosed = (exact_play._attempt(rule, instance, 1e9, 0, bits) for bits in (None, 90))
    assert exact.highest_shares is None
    for truth, bound in zip(exact.utilities, enclosed.utilities, strict=True):
        assert truth <= bound <= truth * (1 + mpq(1, 2**69))
    ends = np.array([enclosed.shares, exact.shares, enclosed.highest_shares], dtype=object)
    assert (np.diff(ends, axis=0) >= 0).all()


def test_water_filling_does_not_widen_with_the_number_of_splits():
    values = 1 + np.random.default_rng(0).random((1200, 2)) / 1e4
    instance = ExactInstance.of(nashgym.Instance(values))
    # Plain intervals would lose more than a bit at each of some 1,200 splits.
    play = exact_play._attempt(as_rule("set-aside-greedy"), instance, 1e9, 0, 128)
    assert play.highest_shares is not None
    floats = nashgym.replay(instance.in_floats(), "set-aside-greedy").utilities
    assert [float(utility) for utility in play.utilities] == pytest.approx(floats, rel=1e-10)
