"""What a release wrote opens in every later one. The files in stored/ are never regenerated.

The game is `uniform` among two agents, whose worst ratio is N = 2 (Banerjee et al. 2022, §3). From
version 2 on, the agents have unequal weights.
"""

import json
import math
import shutil
from pathlib import Path

import pytest

import nashgym
from nashgym.results.stored import load_result

STORED = Path(__file__).parent / "stored"


@pytest.fixture(params=sorted(STORED.glob("version-*")), ids=lambda p: p.name)
def stored(request, here):
    return shutil.copytree(request.param, here, dirs_exist_ok=True)


def test_an_instance_is_still_proved(stored):
    proof = nashgym.verify("found.json")
    assert (proof.passed, proof.lower_bound) == (True, 2)


def test_an_instance_keeps_its_origin(stored):
    assert nashgym.load("found.json").origin.adversary == "diagonal"


def test_a_policy_plays_the_episode_that_it_recorded(stored):
    (recorded,) = json.loads((stored / "policy/policy.json").read_text())["ratios"]
    played = nashgym.attack("uniform", adversary="policy", evaluations=1)
    assert math.isclose(played.ratio, recorded, rel_tol=1e-6)


def test_a_training_run_resumes(stored):
    options = {"recipe": {"envs": 8, "layers": [4]}, "steps": 128, "resume": True}
    weights = nashgym.Training("policy").run.weights
    resumed = nashgym.train("uniform", agents=2, items=2, weights=weights, out="policy", **options)
    assert [row[0] for row in resumed.run.curve] == list(range(16, 129, 16))


def test_a_sweep_runs_only_its_failed_cells_again(stored):
    table = (stored / "sweep/results.csv").read_text()
    result = nashgym.sweep("plan.toml", "sweep", jobs=1)
    assert result.ran == table.count(",failed,") == 2
    assert [row["status"] for row in result.rows] == ["done", "failed", "starved", "failed"]
    assert result.rows[0]["ratio"] == 2


def test_a_counterexample_still_is_one(stored):
    with pytest.raises(AssertionError, match="broken claim"):
        nashgym.testing.check_cases("uniform", "stress/faults", max_ratio=1.5)


@pytest.mark.parametrize("source", ["found.json", "policy", "stress", "sweep"])
def test_each_makes_a_report(stored, source):
    assert "uniform on 2 agents" in nashgym.report.write_report(source, "page.html").read_text()


@pytest.fixture(params=sorted(STORED.glob("growth-*")), ids=lambda path: path.name)
def stored_curve(request, here):
    return shutil.copytree(request.param, here / "curve")


def test_a_growth_curve_makes_a_report(stored_curve):
    assert "uniform on 3 agents" in nashgym.report.write_report("curve", "page.html").read_text()


def test_a_growth_curve_resumes_with_its_own_cells(stored_curve):
    curve = nashgym.growth("uniform", vary="agents=2,3", evaluations=40, out="curve")
    assert [point.ratio for point in curve.points] == pytest.approx([2, 3])
    assert len(list(stored_curve.glob("cells/*"))) == 2


@pytest.fixture
def run(here):
    return nashgym.Training(shutil.copytree(STORED / "policy-3", "policy")).run


def test_a_policy_for_every_size_plays_the_episode_that_it_recorded(run):
    played = nashgym.attack("uniform", agents=2, adversary="policy", evaluations=1)
    assert math.isclose(played.ratio, run.ratios_by_size[0][0], rel_tol=1e-6)


def test_a_policy_for_every_size_resumes(run):
    resumed = nashgym.train(
        "uniform", sizes=run.sizes, steps=2 * run.steps, out="policy", resume=True
    )
    assert resumed.run.curve[: len(run.curve)] == run.curve


FLOORS = pytest.mark.parametrize(
    "path", sorted(STORED.glob("floor-*/floor.json")), ids=lambda path: path.parent.name
)


@FLOORS
def test_a_floor_is_still_proved(path):
    assert nashgym.verify(path).passed


@FLOORS
def test_a_floor_is_still_played(path):
    assert nashgym.attack("uniform", adversary=path).ratio > 1.14


@FLOORS
def test_a_floor_makes_a_report(path, here):
    assert "1.14651" in nashgym.report.write_report(path, "page.html").read_text()


@pytest.fixture
def own_rule(here):
    """Its rule imports `stored_shares` at the top, and `stored_power` when it is called."""
    return shutil.copytree(STORED / "own-rule-2", here, dirs_exist_ok=True)


def test_a_sweep_of_a_users_rule_resumes_without_running_a_cell(own_rule):
    table = (own_rule / "sweep/results.csv").read_text()
    assert nashgym.sweep("plan.toml", "sweep", jobs=1).ran == 0
    assert (own_rule / "sweep/results.csv").read_text() == table


def test_only_the_cell_whose_imports_were_not_recorded_gets_a_note(own_rule):
    assert "Reused 1 of 2 cells" in str(nashgym.sweep("plan.toml", "sweep", jobs=1))


def test_a_reused_cell_is_still_drawn(own_rule):
    nashgym.sweep("plan.toml", "sweep", jobs=1)
    assert "pending" not in nashgym.report.write_report("sweep", "page.html").read_text()


def test_a_reused_cell_does_not_survive_an_edit_of_its_late_import(own_rule):
    nashgym.sweep("plan.toml", "sweep", jobs=1)
    (own_rule / "stored_power.py").write_text("POWER = 1\n")
    assert nashgym.sweep("plan.toml", "sweep", jobs=1).ran == 1


def test_a_stored_cell_does_not_survive_an_edit_of_a_recorded_import(own_rule):
    with (own_rule / "stored_shares.py").open("a") as file:
        file.write("EDITED = True\n")
    assert nashgym.sweep("plan.toml", "sweep", jobs=1).ran == 2


@pytest.mark.parametrize(("power", "ran"), [(0, 0), (1, 1)])
def test_stored_fingerprints_tell_whether_a_late_import_was_edited(own_rule, power, ran):
    shutil.copy(STORED / "fingerprints-1/fingerprints.json", "sweep")
    (own_rule / "stored_power.py").write_text(f"POWER = {power}\n")
    assert nashgym.sweep("plan.toml", "sweep", jobs=1).ran == ran


def test_a_cell_is_not_reused_once_its_fingerprints_are_damaged(own_rule):
    (own_rule / "sweep/fingerprints.json").write_text("")
    assert nashgym.sweep("plan.toml", "sweep", jobs=1).ran == 1


def test_a_curve_of_a_users_rule_resumes_with_a_note(own_rule, caplog):
    curve = nashgym.growth("rule.py:rule", vary="agents=2,3", evaluations=40, out="curve")
    assert [point.ratio for point in curve.points] == pytest.approx([2, 3])
    assert len(list(own_rule.glob("curve/cells/*"))) == 2
    assert "Reused 2 of 2 cells" in caplog.text


def test_a_find_with_exact_predictions_is_still_proved_in_that_game():
    described = nashgym.verify(STORED / "instance-2/found.json").to_json()
    assert (described["passed"], described["prediction_mode"]) == (True, "exact")


def test_a_find_against_a_list_is_still_proved_against_each():
    check = nashgym.verify(STORED / "instance-2/list.json")
    assert (check.passed, check.allocators) == (True, ["uniform", "set-aside-greedy"])


def test_a_sweep_of_both_scores_resumes_without_running_a_cell(here):
    shutil.copytree(STORED / "scores-3", here, dirs_exist_ok=True)
    resumed = nashgym.sweep("plan.toml", "sweep", jobs=1)
    assert (resumed.ran, [row["score"] for row in resumed.rows]) == (0, ["mean-shares", "each-run"])


def test_a_curve_of_single_runs_keeps_its_intervals():
    (point,) = load_result(STORED / "scores-3/curve").points
    assert point.score == "each-run"
    assert point.interval[0] <= point.ratio <= point.interval[1]


def test_a_sweep_of_both_kinds_of_predictions_resumes_without_running_a_cell(here):
    shutil.copytree(STORED / "sweep-3", here, dirs_exist_ok=True)
    resumed = nashgym.sweep("plan.toml", "sweep", jobs=1)
    assert (resumed.ran, [row["predictions"] for row in resumed.rows]) == (
        0,
        ["announced", "exact"],
    )


def test_a_scorecard_opens_with_its_further_games_and_parameters():
    """`proportional` has (√N + 1)/2 with true totals (Banerjee et al. 2022), and more without."""
    card = load_result(STORED / "stress-3/small")
    (misled,) = card.further
    assert misled.wrong_predictions.ratio_with_true_totals <= (2**0.5 + 1) / 2 < misled.ratio
    assert card.full_spec("set-aside-greedy") == "set-aside-greedy:reserve=0.5,prior=0.5"


def test_a_scorecard_opens_with_the_large_instance_that_it_left_to_files():
    (case,) = load_result(STORED / "stress-3/large").worst
    assert nashgym.replay(case.instance).shares == pytest.approx(case.shares)


def test_a_scorecard_opens_with_its_breach():
    card = load_result(STORED / "stress-3/breach")
    assert (card.required, card.passed) == ("fair-share", False)
    assert [nashgym.replay(fault.instance).ratio > 1 for fault in card.faults] == [True]
