"""Results are frozen data, and their released constructors still do the work."""

import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import pytest

import nashgym
from nashgym import InputError, Instance
from nashgym.results.stored import load_result
from nashgym.storage.floor_library import load_lottery
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import as_rule

STORED = Path(__file__).parents[1] / "stored"
# Equal shares give each agent half of the one item that it wants, for a ratio of 2.
DIAGONAL = Instance([[1, 0], [0, 1]])


def halves():
    """The shares are made of the values, so that the rule also runs on rationals."""
    return nashgym.replay(DIAGONAL, lambda values, utilities: (0 * values + 1) / 2)


def built():
    rule = as_rule("uniform")
    nash = as_objective("nash")
    free = as_constraint("free")
    return [
        nashgym.Replay(DIAGONAL, rule, nash),
        nashgym.Verification(DIAGONAL, rule, free, nash),
        nashgym.FloorVerification(load_lottery("floor:free-2x2"), free),
        nashgym.Training(STORED / "policy-3"),
    ]


def test_a_result_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        halves().log_ratio = 0.0


def test_a_replay_of_a_lambda_pickles():
    assert pickle.loads(pickle.dumps(halves())).ratio == pytest.approx(2)


def test_a_pickled_replay_keeps_its_guarantees():
    replay = nashgym.replay(DIAGONAL, "set-aside-greedy")
    assert replay.bounds
    assert pickle.loads(pickle.dumps(replay)).to_json() == replay.to_json()


def test_showing_a_replay_runs_no_rule():
    calls = []
    replay = nashgym.replay(DIAGONAL, lambda v, u: calls.append(1) or [0.5, 0.5], seed=0)
    calls.clear()
    str(replay), replay.to_json(), replay.repeats()
    assert not calls


def test_the_released_constructors_play_and_prove():
    replay, check, floor, _ = built()
    assert (replay.ratio, check.lower_bound, floor.passed) == (pytest.approx(2), 2, True)


def test_what_a_released_constructor_made_pickles():
    results = built()
    assert list(map(str, pickle.loads(pickle.dumps(results)))) == list(map(str, results))


def test_a_result_is_an_instance_of_its_public_class_alone():
    assert isinstance(halves(), nashgym.Replay)
    assert not isinstance(halves(), nashgym.Verification)


def test_a_table_proves_the_ratio_of_a_users_rule():
    assert "at least $2.0000$" in nashgym.report.latex_table(halves())


def test_a_table_claims_nothing_of_a_rule_that_it_cannot_play():
    copy = pickle.loads(pickle.dumps(halves()))
    assert "about $2.0000$ (not verified)" in nashgym.report.latex_table(copy)


@pytest.mark.parametrize(
    ("sample", "kind"),
    [
        ("growth-1", "Growth"),
        ("version-1/sweep", "Sweep"),
        ("version-1/stress/stress.json", "Scorecard"),
        ("version-2/stress", "Scorecard"),
        ("version-1/policy", "Training"),
        ("floor-1/floor.json", "Lottery"),
        ("version-1/found.json", "Instance"),
    ],
)
def test_one_reader_opens_every_kind(sample, kind):
    assert type(load_result(STORED / sample)).__name__ == kind


@pytest.mark.parametrize(
    ("record", "keys", "value", "cause"),
    [
        ("growth-1/growth.json", ["points", 0, "ratio"], "2", r"points\[0\].ratio' must be a num"),
        ("growth-1/growth.json", ["points", 0, "rato"], 2, "unknown key 'rato'"),
        ("growth-1/growth.json", ["points", 0, "bounds"], [{}], "formula' is missing"),
        ("growth-1/growth.json", ["points"], [], "'points' is empty"),
        ("version-2/stress/stress.json", ["finished"], "no", "'finished' must be true or false"),
        ("version-2/stress/stress.json", ["faults"], None, "'faults' must be a list"),
        ("version-2/stress/stress.json", ["worst", 0, "shares"], [[1], []], "differ in length"),
        ("version-2/stress/stress.json", ["faults", 0, "instance"], {}, r"faults\[0\].instance"),
        ("version-2/sweep/sweep.json", ["cells", 0, "agents"], 2.5, "must be a whole number"),
        ("policy-3/policy.json", ["steps"], True, "'steps' must be a whole number"),
        ("policy-3/policy.json", ["curve"], [[1]], "must have 5 numbers"),
    ],
)
def test_a_damaged_field_is_named(record, keys, value, cause, tmp_path):
    folder = shutil.copytree((STORED / record).parent, tmp_path / "copy")
    path = folder / Path(record).name
    entry = document = json.loads(path.read_text())
    for key in keys[:-1]:
        entry = entry[key]
    entry[keys[-1]] = value
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"is damaged: .*{cause}"):
        load_result(folder)


@pytest.mark.slow
def test_a_floors_page_runs_its_proof_once(monkeypatch, tmp_path):
    from nashgym.proofs import floor_proof

    checks = []
    monkeypatch.setattr(floor_proof, "check_size", lambda *sizes: checks.append(sizes))
    nashgym.report.write_report("floor:free-2x2", tmp_path / "page.html")
    assert len(checks) == 1
