"""Exact and wrong predictions, and the parameters that were played, in each study."""

import csv
import json
from pathlib import Path

import pytest

import nashgym
from nashgym.game.game import GameOptions
from nashgym.storage.floor_library import floor_for
from nashgym.storage.sweep_folder import Cell

PLAN = {"allocators": "outlook", "constraints": "free", "agents": 2, "items": 2, "evaluations": 60}
CURVE = {"constraint": "free", "vary": "agents=2", "evaluations": 60, "out": "curve", "jobs": 1}


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    plan = PLAN | {"predictions": ["announced", "exact"]}
    return nashgym.sweep(plan, tmp_path_factory.mktemp("sweep"), jobs=1)


def test_a_plan_has_a_cell_for_each_kind_of_predictions(both):
    origins = [nashgym.load(both.folder / row["instance"]).origin for row in both.rows]
    assert [origin.prediction_mode for origin in origins] == [None, "exact"]


def test_an_announced_cell_keeps_the_id_that_a_release_gave_it():
    path = next((Path(__file__).parents[1] / "stored/version-2/sweep/cells").iterdir())
    assert Cell(**json.loads(path.read_text())["cell"]).id == path.stem


def test_a_sweep_marks_only_the_ratio_on_wrong_predictions(both):
    with (both.folder / "results.csv").open() as file:
        assert [bool(row["wrong_predictions"]) for row in csv.DictReader(file)] == [True, False]
    assert str(both).count("(wrong predictions)") == 1


def test_a_sweep_shows_the_default_parameters(both):
    assert "hope=0.85, adapt=0.4, reserve=0.02" in str(both)


def test_the_option_replaces_the_predictions_of_a_plan(both):
    again = nashgym.sweep(PLAN, both.folder, jobs=1, predictions="exact")
    assert (again.ran, [row["predictions"] for row in again.rows]) == (0, ["exact"])


def test_a_plan_cannot_train_on_exact_predictions(here):
    plan = {"allocators": "uniform", "adversaries": "ppo", "predictions": "exact"}
    with pytest.raises(nashgym.InputError, match="item by item"):
        nashgym.sweep(plan, "out")


def test_a_curve_says_where_it_rests_on_wrong_predictions(here):
    assert "At agents = 2 the ratio rests on wrong" in str(nashgym.growth("outlook", **CURVE))


def test_a_curve_with_exact_predictions_is_another_curve(here):
    assert "exact predictions" in nashgym.growth("outlook", predictions="exact", **CURVE).title
    with pytest.raises(nashgym.InputError, match="in its own game"):
        nashgym.growth("outlook", **CURVE)


def test_a_known_floor_holds_under_exact_predictions_only_with_equal_totals():
    game = GameOptions("free", 4, 8, predictions="exact").make()
    assert floor_for(game) == floor_for(GameOptions("balanced:ratio=1", 4, 8).make())


def test_a_floor_under_exact_predictions_has_equal_totals():
    found = nashgym.floor("free", 2, 2, predictions="exact", evaluations=5)
    assert found.lottery.values.sum(axis=1) == pytest.approx(1)


def test_a_floor_under_exact_predictions_is_refused_where_totals_cannot_be_held():
    with pytest.raises(nashgym.InputError, match="same totals"):
        nashgym.floor("impartial:ratio=4", predictions="exact")


@pytest.mark.parametrize("study", [nashgym.replay, nashgym.verify])
def test_a_find_can_be_played_with_its_true_totals(study):
    # `proportional` shares by value over prediction, so true totals give halves, the optimum.
    origin = nashgym.Origin("proportional", "free", ratio=1.25)
    misled = nashgym.Instance([[1, 1]], predictions=[1, 4], origin=origin)
    assert study(misled, predictions="exact").ratio == pytest.approx(1)


def test_a_replay_says_that_a_default_has_changed_since_the_find():
    origin = nashgym.Origin("set-aside-greedy", parameters={"reserve": 0.25, "prior": 0.5})
    replay = nashgym.replay(nashgym.Instance([[1, 1]], origin=origin))
    assert "other parameters: reserve=0.25" in str(replay)
