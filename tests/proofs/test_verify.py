import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import nashgym
from nashgym import Instance
from nashgym.core.instance import Origin
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import ONE, utilities_of
from nashgym.numeric.solvers.equilibrium import equilibrium
from nashgym.proofs.exact_play import play_exactly
from nashgym.usercode.rules import as_rule
from tests.support import random_instances, squares

ROUNDED_TIE = [[0.1, 0]] * 10 + [[0, 1], [1, 1], [0, 1]]


def test_on_the_boundary_of_impartiality():
    check = nashgym.verify([[1, 0.25]], "rounded-greedy:ratio=4", constraint="impartial:ratio=4")
    assert (check.passed, check.nudged, check.lower_bound) == (True, False, 1)


def test_a_hair_outside_it():
    check = nashgym.verify(
        [[1, 0.249999999999]], "rounded-greedy:ratio=4", constraint="impartial:ratio=4"
    )
    assert (check.passed, check.legal, check.starved) == (False, False, [1])
    assert "refutes nothing" in str(check)


def test_a_tie_that_rounding_decides():
    assert nashgym.replay(ROUNDED_TIE, "pace").ratio == pytest.approx(1)
    check = nashgym.verify(ROUNDED_TIE, "pace")
    assert (check.passed, check.disagreement) == (False, 11)
    assert check.ratio == pytest.approx(math.sqrt(4 / 3))
    assert "item 12" in str(check)


def test_starvation_is_proved():
    check = nashgym.verify([[1, 1], [1, 0]], "pace")
    assert (check.passed, check.starved, check.to_json()["lower_bound"]) == (True, [1], None)


def test_the_bound_is_rounded_down():
    # Utilitarian gives 3 and 1 where 2 and 2 are possible: √(4/3) = 1.154700538379251…
    assert nashgym.verify([[2, 0], [1, 1], [0, 1]], "utilitarian").lower_bound == Decimal(
        "1.15470053837"
    )
    assert nashgym.verify(np.eye(3), "uniform").lower_bound == 3


@pytest.mark.parametrize(
    "constraint",
    ["balanced:ratio=1", "predicted", "impartial:ratio=1", "impartial:ratio=1,binary=true"],
)
def test_an_equality_may_be_missed_only_by_rounding(constraint):
    near = nashgym.verify([[0.1, 0], [0.9, 0], [0, 1]], "uniform", constraint=constraint)
    assert (near.passed, near.nudged) == (True, True)
    assert "within 1e-12" in str(near)
    assert not nashgym.verify([[1 + 1e-11, 0], [0, 1]], "uniform", constraint=constraint).legal


@pytest.mark.parametrize(
    ("values", "constraint"),
    [
        ([[1, math.nextafter(4, 5)]], "balanced:ratio=4"),
        ([[1, math.nextafter(0.5, 0)]], "predicted:over=2"),
        ([[1, math.nextafter(0.1, 0)]], "non-extreme:epsilon=0.1"),
        ([[1, 1], [1, 0]], "non-extreme:epsilon=0.1,demand=0.6"),
        ([[1, 2]], "impartial:ratio=4,binary=true"),
    ],
)
def test_an_inequality_has_no_slack(values, constraint):
    assert not nashgym.verify(values, "uniform", constraint=constraint).legal


def test_a_stored_ratio_is_checked_for_its_own_allocator():
    origin = Origin("uniform", ratio=2.0)
    assert nashgym.verify(Instance(np.eye(2), origin=origin)).passed
    for wrong in (
        replace(origin, ratio=2.001),
        replace(origin, ratio=1.9),
        replace(origin, ratio=None, starved=(0,)),
    ):
        assert (
            "stored ratio"
            in nashgym.verify(Instance(np.eye(2), origin=wrong), "uniform").problems[0]
        )
    other = nashgym.verify(Instance(np.eye(2), origin=origin), "pace")
    assert other.passed
    assert "not checked" in other.caveats[0]


def by_a_solver(values, utilities):
    return np.linalg.solve(np.eye(2) * values.sum(), values)


def by_the_gamma_function(values, utilities):
    return values / values.sum() / math.gamma(2 + values[0])


def patient(values, utilities):
    return nashgym.water_fill(values, utilities + 0.1)


@pytest.mark.parametrize("rule", [squares, patient])
def test_a_users_rule_is_played_on_rationals(rule):
    check = nashgym.verify([[1, 2], [3, 1]], rule)
    assert (check.passed, check.exact_play) == (True, True)
    assert "Proved in rational arithmetic" in str(check)


@pytest.mark.parametrize(
    ("rule", "reason"),
    [(by_a_solver, "np.linalg.solve"), (by_the_gamma_function, "into a float")],
)
def test_it_says_what_it_did_not_prove_of_a_rule_that_needs_floats(rule, reason):
    check = nashgym.verify([[1, 2], [3, 1]], rule)
    assert (check.passed, check.exact_play) == (True, False)
    assert reason in str(check).partition("Not proved")[2]


def test_a_tie_that_rounding_decides_is_found_in_a_users_rule():
    def pace(values, utilities):
        bids = [
            v / u if u else math.inf if v else 0 for v, u in zip(values, utilities, strict=True)
        ]
        return np.eye(len(values))[bids.index(max(bids))]

    check = nashgym.verify(ROUNDED_TIE, pace)
    assert (check.passed, check.exact_play, check.disagreement) == (False, True, 11)


def test_the_exact_equilibrium_clears_the_market_from_any_guess():
    for instance in random_instances(70):
        exact = ExactInstance.of(instance)
        shares = equilibrium(exact.worth, exact.budgets, [ONE] * instance.agents)
        rates = [
            b / u for b, u in zip(exact.budgets, utilities_of(exact.worth, shares), strict=True)
        ]
        assert all(min(row) >= 0 and sum(row) <= 1 for row in shares)
        # Weak duality is tight exactly when the prices sum to the budgets.
        assert sum(max(r * v for r, v in zip(rates, row, strict=True)) for row in exact.worth) == 1


def test_endless_fractions_are_refused():
    instance = ExactInstance.of(nashgym.streams.uniform_types(4, 3000))
    with pytest.raises(nashgym.NashgymError, match="too long"):
        play_exactly(as_rule("myopic-greedy"), instance, effort=1e4)


def test_it_warns_when_the_printed_decimals_play_otherwise():
    """As written, item 3 is a tie: 0.3/0.1 against 0.9/0.3. In floats the second bid is higher."""
    values = np.array([[1, 0], [0, 3], [3, 9], [0, 10]])
    assert "item 3" in nashgym.verify(values / 10, "pace").caveats[0]
    assert nashgym.verify(values, "pace").caveats == []


def test_it_warns_of_predictions_from_outside_the_game():
    instance = Instance(np.full((2, 2), 0.5), predictions=[1e-6, 1e6])
    check = nashgym.verify(instance, "proportional", constraint="balanced:ratio=1")
    assert "predicts this badly" in check.caveats[0]


def test_predicted_judges_and_plays_the_same_predictions():
    """Predictions of 1 split item 1 in halves, which leaves 9.5 and 0.5 for 9 and 1."""
    check = nashgym.verify([[1, 1], [9, 0]], "proportional", constraint="predicted:under=10")
    assert check.ratio == pytest.approx((9 / 4.75) ** 0.5)


def to_the_highest(values, utilities):
    return (values == values.max()) / (values == values.max()).sum()


def half_to_the_highest(values, utilities):
    return to_the_highest(values, utilities) / 2 + 0.5 / len(values)


def lottery(values, utilities):
    return np.random.dirichlet(np.ones(len(values)))  # noqa: NPY002


EQUALITIES = ["balanced:ratio=1", "predicted", "impartial:ratio=1"]


@pytest.mark.parametrize("constraint", EQUALITIES)
def test_a_users_allocator_is_judged_on_the_legal_instance(constraint):
    """One item that is legal has equal values, which this rule splits optimally."""
    check = nashgym.verify([[1, math.nextafter(1, 0)]], to_the_highest, constraint=constraint)
    assert (check.passed, check.disagreement, check.starved, check.ratio) == (False, 0, [], 1)


@pytest.mark.parametrize("constraint", EQUALITIES)
@pytest.mark.parametrize("rule", [to_the_highest, half_to_the_highest])
def test_search_gains_nothing_from_missing_an_equality(rule, constraint):
    found = nashgym.attack(rule, constraint, 4, 1, evaluations=500)
    assert (found.ratio, found.verified) == (pytest.approx(1), True)


def test_highest_bidders_feed_everyone_on_an_impartial_instance():
    """With equal optimal utilities, the optimum gives items only to their highest bidders."""
    assert not nashgym.attack(to_the_highest, "impartial:ratio=1", evaluations=500).starved


def test_it_warns_when_a_users_allocator_plays_the_printed_values_otherwise():
    check = nashgym.verify([[1, math.nextafter(1, 0)]], to_the_highest)
    assert check.passed
    assert "item 1 go otherwise" in check.caveats[0]


def test_one_run_of_a_lottery_proves_nothing():
    check = nashgym.verify([[1, 2], [3, 1]], lottery)
    assert not check.passed
    assert "randomised" in check.problems[0]
    assert "Proved" not in str(check)


def test_an_underflow_does_not_make_a_rule_look_random():
    assert nashgym.attack(squares, "free", 2, 2, evaluations=20_000).repeatable


def test_a_utility_that_underflows_is_not_passed_off_as_starvation():
    """Agent 2 gets 1e-200 of an item worth 1e-200, and in the optimum half of it."""
    instance = Instance([[1, 1e-200]], predictions=[1, 1])
    assert "Not truly starved" in str(nashgym.replay(instance, "proportional"))
    assert nashgym.verify(instance, "proportional").ratio == pytest.approx(5e99)


def test_it_says_when_only_the_floats_are_illegal():
    check = nashgym.verify([[0.9, 0.3]], "uniform", constraint="impartial:ratio=3")
    assert not check.legal
    assert "are legal" in check.caveats[0]


def test_wrong_predictions_are_named_only_if_the_allocator_uses_them():
    instance = Instance([[1, 1], [1, 0]], predictions=[1, 1000])
    assert "0.001 to 2 times" in str(nashgym.verify(instance, "proportional"))
    assert "predictions" not in str(nashgym.verify(instance, "uniform"))
    assert "predictions are off" in str(nashgym.attack("proportional", "free", evaluations=500))


def utilitarian(values, shares):
    return values.max(axis=1).sum() / (values * shares).sum()


@pytest.mark.parametrize("objective", ["nash", "envy", "maxmin", "utility-ratio", utilitarian])
def test_directed_rounding_proves_what_fractions_do(objective, monkeypatch):
    values = 1 + np.random.default_rng(0).random((70, 3)) / 50
    exact = nashgym.verify(values, "myopic-greedy", objective=objective)
    monkeypatch.setattr("nashgym.proofs.exact_play._MOST_TRIED_EXACTLY", 0)
    enclosed = nashgym.verify(values, "myopic-greedy", objective=objective)
    assert (exact.enclosed, enclosed.enclosed, enclosed.passed) == (False, True, True)
    assert enclosed.lower_bound == exact.lower_bound
    assert "Proved with directed rounding" in str(enclosed)


def test_a_near_tie_that_hardly_matters_is_only_a_caveat():
    tail = np.random.default_rng(0).uniform(5, 10, (1000, 2))
    check = nashgym.verify(np.vstack([ROUNDED_TIE, tail * [1, 0], tail * [0, 1]]) * 1.0, "pace")
    assert (check.passed, check.disagreement) == (True, 11)
    assert "item 12" in check.caveats[0]
    assert not nashgym.verify(np.vstack([ROUNDED_TIE, 0 * tail]), "pace").passed


def test_the_printed_bound_is_refuted_and_that_is_no_fault(cli):
    outcome = cli("verify record:printed-bound-counterexample --json")
    (refuted,) = outcome.json["refutes"]
    assert (outcome.status, refuted["kind"], refuted["exceeded"]) == (0, "disproved", False)
    assert outcome.json["lower_bound"] > refuted["value"] == pytest.approx(math.log(40))


def test_an_illegal_instance_refutes_nothing():
    def fair(values, utilities):
        return (0 * values + 1) / len(values)

    fair.guarantees = [nashgym.Guarantee("1.5", 1.5)]
    assert [bound.exceeded for bound in nashgym.verify(np.diag([1, 2]), fair).refutes] == [True]
    assert nashgym.verify(np.diag([1, 2]), fair, constraint="balanced:ratio=1").refutes == []
