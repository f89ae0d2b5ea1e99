"""No proof rests on the rounding of a float in a rule, objective, constraint or guarantee."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from gmpy2 import mpq

import nashgym
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.proofs.exact_facts import ExactFacts

# Agent 2 gets an item once its credit is above 0.3. At 0.1 an item, that is truly at item 4, and
# in floats at item 3. Truly the utilities are 3 and 1, and in the optimum 3 and 100.
CREDITS = [[1, 1], [1, 1], [1, 100], [1, 1]]
TRUE_RATIO = 10
STEP = 0.1


def keeping(state, credit_in):
    class Credit(nashgym.Allocator):
        def start(self, setting):
            self.state = state()

        def allocate(self, values, utilities):
            credit = credit_in(self.state)
            credit[1] += 0.1
            return [0, 1] if credit[1] > credit[0] else [1, 0]

    return Credit


class Counting(nashgym.Allocator):
    def __init__(self, limit=0.3):
        self.limit = limit
        self.seen = 0

    def allocate(self, values, utilities):
        self.seen += 1
        return [0, 1] if self.seen * STEP > self.limit else [1, 0]


@pytest.mark.parametrize(
    "rule",
    [
        keeping(lambda: [0.3, 0.0], lambda state: state),
        keeping(lambda: {0: 0.3, 1: 0}, lambda state: state),
        keeping(lambda: SimpleNamespace(all=([0.3, 0.0],)), lambda state: state.all[0]),
        Counting,
        Counting(),
    ],
    ids=["list", "dict", "nested", "global and default", "object"],
)
def test_a_tie_among_a_rules_own_floats_is_not_settled_by_rounding(rule):
    check = nashgym.verify(CREDITS, rule)
    assert (check.passed, check.proof.ratio_as_meant) == (False, pytest.approx(TRUE_RATIO))


def test_a_rules_own_floats_cost_no_proof_where_nothing_ties():
    check = nashgym.verify(CREDITS, Counting(limit=0.35))
    assert (check.passed, check.exact_play, check.ratio) == (True, True, pytest.approx(TRUE_RATIO))


def one_each(values, utilities):
    return [0, 1] if utilities[0] else [1, 0]


def test_an_objectives_constant_settles_no_tie():
    def penalty(values, shares):
        is_short = (values * shares).sum(axis=0) < 0.07 * values.sum(axis=0)
        return 101 if is_short.any() else 1

    # Agent 1 gets 7 of 100, which is not below seven hundredths.
    check = nashgym.verify([[7, 1], [93, 1]], one_each, objective=penalty)
    assert (check.passed, check.ratio) == (False, 1)


def test_a_constraints_constant_makes_nothing_legal():
    def faint_first(values, history):
        return values if values[0] < 0.07 * values.sum() else values * [0, 1]

    assert not nashgym.verify([[7, 93]], "uniform", constraint=faint_first).legal


def test_a_value_meets_a_limit_that_is_written_alike():
    def not_faint(values, history):
        return np.where(values >= 0.3, values, 0)

    assert nashgym.verify([[0.3, 1]], "uniform", constraint=not_faint).legal


def test_a_later_value_does_not_excuse_a_changed_item():
    def capped_first(values, history):
        return values if len(history) else np.minimum(values, 1)

    assert not nashgym.verify([[500, 1], [1e15, 1]], "uniform", constraint=capped_first).legal


def test_a_play_in_floats_only_suggests_a_refutation():
    def solved(values, utilities):
        return np.linalg.solve(2 * np.eye(2), np.sign(values) ** 0)

    solved.guarantees = [nashgym.Guarantee("1.5", 1.5)]
    check = nashgym.verify(np.eye(2), solved)  # halves have the ratio 2 here
    assert (check.exact_play, check.refutes, len(check.may_refute)) == (False, [], 1)
    assert "REFUTES" not in str(check)


def covers(condition, totals):
    facts = ExactFacts(ExactInstance([totals], [mpq(1)] * 2, [mpq(1)] * 2), totals)
    return facts.are_covered_by(nashgym.Guarantee("1", 1, condition))


@pytest.mark.parametrize(
    "is_even",
    [
        lambda f: f.balance - 1 <= 0,
        lambda f: 1 - f.balance >= 0,
        lambda f: 2 * f.balance + 1 <= 3,
        lambda f: 1 / f.balance >= 1,
        lambda f: f.balance / 2 <= 0.5,
        lambda f: abs(-f.balance) ** 2 <= 1,
        lambda f: np.float64(2) * f.balance <= 2,
        lambda f: f.balance <= f.epsilon,
        lambda f: f.log_errors.min() >= 0,
        lambda f: f.balance <= 1 and f.balance * math.inf > 0,
    ],
)
def test_a_guarantees_condition_is_computed_exactly(is_even):
    assert covers(is_even, [mpq(1), mpq(1)])
    assert not covers(is_even, [mpq(1), 1 + mpq(1, 10**20)])


def test_a_guarantees_constant_settles_no_tie():
    assert not covers(lambda f: f.demand > 0.3, [mpq(3, 10), mpq(1)])
