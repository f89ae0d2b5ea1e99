"""What `verify` and the tables may claim: legality, refutations, and the words "at least"."""

import math

import numpy as np
import pytest

import nashgym
from nashgym import Guarantee, Instance, Origin
from nashgym.report import latex_table

# Both totals are 1 as decimals. As floats they differ, so the instance that is played is nudged.
NUDGED = [[0.9997, 0.9997], [0.0001, 0], [0.0002, 0], [0, 0.0003]]
LOST_IN_FLOATS = [[1, 0], [0, 1], [1e-17, 0], [1000, 1000], [1e9, 0]]


def claiming(bound, applies):
    def among_the_highest(values, utilities):
        highest = (0 * values + 1) * (values == values.max())
        return highest / highest.sum()

    among_the_highest.guarantees = [Guarantee("bound", bound, applies)]
    return among_the_highest


def has_binary_values(facts):
    return all(len(set(row) - {0}) == 1 for row in facts.instance.values.tolist())


@pytest.mark.parametrize("applies", [lambda facts: facts.binary, has_binary_values])
def test_a_nudged_copy_does_not_refute_a_theorem_that_covers_only_the_file(applies):
    """On binary values each agent gets half its total or more, so the ratio is at most 2."""
    check = nashgym.verify(NUDGED, claiming(2, applies), constraint="balanced:ratio=1")
    assert (check.ratio > 2, check.refutes) == (True, [])


@pytest.mark.parametrize(
    "applies",
    [
        lambda facts: facts.is_balanced(1),
        lambda facts: facts.balance <= 1,
        lambda facts: facts.impartiality <= 1,
        lambda facts: facts.exact_predictions,
    ],
)
def test_a_condition_that_is_missed_by_a_hair_refutes_nothing(applies):
    """The second agent has 1e-20 more than the first, which floats lose."""
    instance = Instance([[1, 0], [0, 1], [0, 1e-20]], predictions=[1, 1])
    assert nashgym.verify(instance, claiming(0.5, applies)).refutes == []


def test_a_condition_that_is_met_exactly_lets_a_bound_be_refuted():
    instance = Instance(np.eye(2), predictions=[1, 1])
    rule = claiming(0.5, lambda f: f.balance == f.impartiality == f.epsilon == 1 and f.binary)
    assert len(nashgym.verify(instance, rule).refutes) == 1


@pytest.mark.parametrize(
    ("values", "predictions", "allocator", "constraint", "objective"),
    [
        ([[1, 1000]], [1, 1000], "power-proportional", "predicted", "p-mean:p=1"),
        ([[1, 1000]], [1, 1000], "uniform", "predicted", "maxmin"),
        ([[1, 1000]], [1, 1000], "utilitarian", "predicted", "p-mean:p=0.5"),
        ([[1, 1000], [1, 1000]], [2, 2000], "seeded-pace", "predicted", "maxmin"),
        ([[1000, 0], [0, 1000]], None, "uniform", "balanced", "utility-ratio:seed=1"),
    ],
)
def test_a_scale_that_the_game_lacks_is_illegal_where_it_changes_the_ratio(
    values, predictions, allocator, constraint, objective
):
    instance = Instance(values, predictions=predictions)
    check = nashgym.verify(instance, allocator, constraint=constraint, objective=objective)
    assert not check.legal


def test_a_scale_that_changes_nothing_is_legal():
    instance = Instance([[1, 3000], [2, 0]], predictions=[3, 3000])
    check = nashgym.verify(instance, "proportional", constraint="predicted")
    assert (check.passed, check.caveats) == (True, [])


def test_weights_that_no_game_has_are_illegal():
    instance = Instance(np.eye(2), weights=[1, 5])
    assert not nashgym.verify(instance, "pace", constraint="impartial:ratio=2,binary=true").legal


@pytest.mark.parametrize("constraint", ["non-extreme:epsilon=1,demand=1", "impartial", "free"])
def test_a_proof_that_rests_on_the_files_predictions_says_so(constraint):
    """Told equal totals, `proportional` halves both items, which is optimal."""
    instance = Instance(np.ones((2, 2)), predictions=[1, 1e12])
    (caveat,) = nashgym.verify(instance, "proportional", constraint=constraint).caveats
    assert "the file's own predictions" in caveat
    assert caveat.endswith("the ratio is 1.000000.")


def test_a_proof_that_rests_on_the_true_totals_says_so():
    check = nashgym.verify([[1, 1], [0, 3]], "proportional", constraint="balanced:ratio=4")
    assert "the true totals as predictions" in check.caveats[0]


@pytest.mark.parametrize(
    "instance",
    [
        Instance(LOST_IN_FLOATS, origin=Origin("pace")),
        Instance(np.eye(2), origin=Origin("uniform", ratio=3.0)),
        Instance([[1, 2]], origin=Origin("uniform", "balanced:ratio=1")),
    ],
)
def test_a_failed_check_calls_nothing_proved(instance):
    text = str(nashgym.verify(instance)).lower()
    assert "at least" not in text
    assert "proved" not in text


def test_a_table_has_the_exact_ratio_where_floats_lose_an_item():
    table = latex_table(nashgym.replay(LOST_IN_FLOATS, "pace"))
    assert "is about $1.0000$ (not verified)" in table


def test_a_table_of_an_illegal_instance_claims_no_least_ratio():
    instance = Instance([[1, 0], [0, 2]], origin=Origin("uniform", "balanced:ratio=1"))
    assert "at least" not in latex_table(instance)


def test_a_table_never_rounds_a_least_ratio_up():
    """Each agent gets half of 1 + ε and could have 1, for a ratio just below 2."""
    table = latex_table(nashgym.replay([[1, 2**-35], [2**-35, 1]], "uniform"))
    assert "at least $1.9999$" in table


@pytest.mark.parametrize("p", [0.999, 0.99999999])
def test_a_ratio_beyond_floats_is_answered_for_p_near_1(p):
    """The first agent's share is 2^(−p/(1 − p)), and Nash's optimum gives it half."""
    bound = nashgym.verify([[1, 2]], f"p-greedy:p={p}").lower_bound
    assert 150 <= bound.log10() <= p / (1 - p) * math.log10(2) / 2


def test_p_too_near_1_for_intervals_is_refused():
    with pytest.raises(nashgym.NashgymError, match="too small"):
        nashgym.verify([[1, 2]], "p-greedy:p=0.999999999999999")


class Coin(nashgym.Allocator):
    def allocate(self, values, utilities):
        return self.setting.rng.dirichlet(np.ones(len(values)))


def test_a_randomised_rules_find_has_nothing_to_prove_and_is_not_called_wrong():
    found = Instance(np.eye(2), origin=Origin(ratio=2.0))
    (problem,) = nashgym.verify(found, Coin).problems
    assert "nothing to prove" in problem
