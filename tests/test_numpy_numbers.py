"""NumPy's numbers work wherever Python's do."""

import gymnasium as gym
import numpy as np
import pytest

import nashgym

VALUES = [[1, 2], [3, 1]]


def test_an_env_takes_a_numpy_seed():
    env = gym.make("nashgym/Adversary-v0")
    env.reset(seed=np.int64(3))
    assert env.unwrapped.np_random_seed == 3


def test_replay_takes_numpy_runs_and_patience():
    replay = nashgym.replay(VALUES, "uniform", runs=np.int32(2), patience=np.int64(5))
    assert replay.to_json()["estimate"] is True


def test_simplify_takes_a_numpy_part_to_keep():
    assert nashgym.simplify(np.eye(2), "uniform", keep=np.int64(1)).ratio == pytest.approx(2)


def test_stress_refuses_a_bare_number_of_agents():
    with pytest.raises(nashgym.InputError, match=r"such as \[2\]"):
        nashgym.stress("uniform", agents=np.int32(2))
