"""What each allocator's own test file asserts of it.

A trace is worked step by step from the paper's rule, and a bound's value from the paper's formula.
"""

import numpy as np
import pytest

import nashgym
from nashgym import Instance
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.proofs.exact_play import play_exactly
from nashgym.usercode.rules import as_rule

FIRST, SECOND = [1, 0], [0, 1]
TWO_ITEMS = Instance([[2, 2], [1, 3]])  # totals 3 and 5
BINARY = Instance([[1, 1], [0, 1], [0, 1], [1, 0]])  # optimal utilities 2 and 2
GRADED = Instance([[1, 0.5], [0.25, 1], [0.5, 0.25]])  # ε = 1/4, equal totals of 7/4


def assert_trace(spec, instance, shares):
    """In floats, and in rationals."""
    assert nashgym.replay(instance, spec).shares == pytest.approx(np.array(shares))
    exact, _ = play_exactly(as_rule(spec), ExactInstance.of(nashgym.load(instance)), 1e6)
    assert np.array(exact.shares, dtype=float) == pytest.approx(np.array(shares))


def assert_bounds(spec, instance, expected, objective="nash"):
    bounds = nashgym.replay(instance, spec, objective=objective).bounds
    assert [bound.guarantee.kind for bound in bounds] == [kind for kind, _ in expected]
    assert [bound.value for bound in bounds] == pytest.approx([value for _, value in expected])


def part_of_bound_reached(spec, constraint, objective="nash", agents=3, items=6):
    """The ratio that search finds, over the least finite bound. It fails if none applies."""
    found = nashgym.attack(spec, constraint, agents, items, objective=objective, evaluations=3000)
    finite = [bound.value for bound in found.replay.bounds if bound.guarantee.kind == "finite"]
    return found.ratio / min(finite)
