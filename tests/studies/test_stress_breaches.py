"""What a stress test says of a required property, and of a rule that is told the horizon."""

import numpy as np
import pytest

import nashgym
from nashgym.results.stored import load_result
from nashgym.studies.stress.checks import Checker
from nashgym.testing import check_cases
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import as_rule

BALANCED = "balanced:ratio=1"
PAIR = {"agents": [2], "constraints": [BALANCED], "seconds": 0.3, "jobs": 2}


def breach_in(rule, values, required="fair-share", score="mean-shares", **fields):
    instance = nashgym.Instance(values, origin=nashgym.Origin(constraint=BALANCED), **fields)
    checker = Checker(0, required=as_objective(required), score=score)
    return checker.examine(as_rule(rule), instance)


def test_a_breach_names_the_agent():
    fault = breach_in(lambda v, u: [0.6, 0.4], [[1, 1]])
    assert fault.kind == "breach"
    assert "the ratio is 1.2500" in fault.message  # it is due 1/2, and has 0.4
    assert "agent 2" in fault.message


def test_a_float_third_is_no_breach():
    assert breach_in(lambda v, u: [1 / 3] * 3, [[1, 1, 1]]) is None


def test_predictions_that_the_game_never_makes_show_no_breach():
    assert breach_in("proportional", [[1, 1]], predictions=[1, 100]) is None


@pytest.mark.slow
@pytest.mark.parametrize(("score", "is_breach"), [("mean-shares", False), ("each-run", True)])
def test_a_fair_coin_breaches_only_in_single_runs(score, is_breach):
    def coin(values, utilities):
        return [0.9, 0.1] if np.random.random() < 0.5 else [0.1, 0.9]  # noqa: NPY002

    assert bool(breach_in(coin, [[1, 1]], score=score)) == is_breach


def test_a_requirement_that_was_never_searched_does_not_pass():
    card = nashgym.Scorecard("mine", probes=1, required="ef1")
    assert (card.passed, "ef1 is NOT checked" in str(card)) == (False, True)


def test_a_requirement_needs_a_game():
    with pytest.raises(nashgym.InputError, match="needs a constraint or a case"):
        nashgym.stress("uniform", constraints=(), require="ef1")


@pytest.mark.slow
class TestPowerProportional:
    """It gives fair shares up to the power 2 (Gkatzelis, Psomas and Tan, arXiv 2009.12405)."""

    def test_at_2_it_passes(self):
        card = nashgym.stress("power-proportional:power=2", require="fair-share", **PAIR)
        assert (card.passed, "No breach of fair-share was found" in str(card)) == (True, True)

    def test_above_2_its_saved_breach_verifies_and_remembers_the_property(self, tmp_path):
        rule = "power-proportional:power=2.2"
        nashgym.stress(rule, require="fair-share", out=tmp_path, **PAIR)
        (fault,) = load_result(tmp_path).faults
        check = nashgym.verify(fault.file)
        assert (check.passed, check.ratio > 1) == (True, True)
        with pytest.raises(AssertionError, match="breaches fair-share"):
            check_cases(rule, fault.file)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["ef1", "fair-share"])
def test_each_find_for_a_rule_that_knows_the_horizon_replays_to_its_ratio(objective):
    def hasty(values, utilities, items):
        return np.eye(len(values))[np.argmax(values / (utilities + 1 / items))]

    card = nashgym.stress(hasty, **PAIR | {"agents": [2, 3]}, objective=objective)
    replayed = [nashgym.replay(case.instance, hasty).to_json()["ratio"] for case in card.worst]
    assert replayed == [case.ratio for case in card.worst] != []


def test_a_case_is_read_from_its_own_json():
    origin = nashgym.Origin("mine", "free", "nash", ratio=2.0)
    instance = nashgym.Instance(np.eye(2), origin=origin)
    document = nashgym.WorstCase(instance, np.eye(2), 7, {"pace": None}, reach=0.9).to_json()
    assert nashgym.WorstCase.from_json(document).to_json() == document
