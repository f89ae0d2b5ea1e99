"""NumPy's numbers and arrays give what Python's give."""

import json

import gymnasium as gym
import numpy as np
import pytest

import nashgym

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture(params=[np.int64, np.int32])
def whole(request):
    return request.param


def test_an_attack_takes_numpy_integers(whole):
    options = {"agents": 2, "items": 3, "evaluations": 200, "seed": 1, "jobs": 1, "patience": 60}
    found = nashgym.attack("uniform", **{key: whole(value) for key, value in options.items()})
    assert json.loads(json.dumps(found.to_json()))["evaluations"] == 200
    assert found.instance == nashgym.attack("uniform", **options).instance


def test_a_plan_of_arrays_has_the_cells_of_a_plan_of_lists(whole):
    plan = {"agents": [2], "items": [2, 3], "seeds": 1, "weights": [1, 2], "evaluations": 9}
    nashgym.sweep(plan | {"allocators": ["uniform"]}, "out", jobs=1)
    arrays = {key: whole(value) for key, value in plan.items()}
    assert nashgym.sweep(arrays | {"allocators": np.array(["uniform"])}, "out").ran == 0


def test_a_curve_takes_numpy_integers(whole):
    options = {"evaluations": whole(40), "seed": whole(0), "jobs": whole(1), "out": "out"}
    curve = nashgym.growth("uniform", vary={"agents": whole([2, 3])}, **options)
    # Banerjee et al. 2022, §3: the worst ratio of `uniform` is N.
    assert [point.ratio for point in curve.points] == pytest.approx([2, 3])


@pytest.mark.parametrize("seconds", [np.float32(0.0625), np.float64(0.0625), np.int64(1)])
def test_numpy_seconds_are_stored_as_numbers(seconds):
    plan = {"allocators": "uniform", "adversaries": "diagonal", "seconds": seconds}
    (row,) = nashgym.sweep(plan | {"patience": np.float32(60)}, "out", jobs=1).rows
    assert (row["status"], row["seconds"]) == ("done", seconds)


def test_an_origin_of_numpy_numbers_is_saved(whole):
    origin = nashgym.Origin(seed=whole(1), starved=(whole(0),))
    nashgym.save(nashgym.Instance([[1, 2]], origin=origin), "found.json")
    assert nashgym.load("found.json").origin == nashgym.Origin(seed=1, starved=(0,))


def test_an_env_takes_a_numpy_seed():
    env = gym.make("nashgym/Adversary-v0")
    env.reset(seed=np.int64(3))
    assert env.unwrapped.np_random_seed == 3


def test_replay_takes_numpy_runs_and_patience():
    replay = nashgym.replay([[1, 2], [3, 1]], "uniform", runs=np.int32(2), patience=np.int64(5))
    assert replay.to_json()["estimate"] is True


def test_simplify_takes_a_numpy_part_to_keep():
    assert nashgym.simplify(np.eye(2), "uniform", keep=np.int64(1)).ratio == pytest.approx(2)


def test_stress_refuses_a_bare_number_of_agents():
    with pytest.raises(nashgym.InputError, match=r"such as \[2\]"):
        nashgym.stress("uniform", agents=np.int32(2))
