import math

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import ARS
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

import nashgym
from tests.support import squares

V0 = "nashgym/Adversary-v0"
V1 = "nashgym/Adversary-v1"
GAME = {"constraint": "impartial:ratio=2", "objective": "maxmin", "agents": 2, "items": 3}


class Logged(gym.Wrapper):
    """It keeps each episode's log ratio, apart from the callback."""

    def __init__(self, env):
        super().__init__(env)
        self.log_ratios = []

    def step(self, action):
        step = self.env.step(action)
        if step[2]:
            self.log_ratios.append(step[4]["log_ratio"])
        return step


def trained(envs, algorithm=A2C, steps=30, **options):
    callback = nashgym.SaveHardest("hardest.json")
    algorithm("MlpPolicy", envs, seed=0, **options).learn(steps, callback)
    return callback


def assert_proves_the_hardest(envs, **code):
    check = nashgym.verify("hardest.json", **code)
    hardest = max(max(own) for own in envs.get_attr("log_ratios"))
    assert (check.passed, check.constraint) == (True, GAME["constraint"])
    assert float(check.lower_bound) == pytest.approx(math.exp(hardest), rel=1e-5)


@pytest.mark.parametrize(("env_id", "options"), [(V0, {}), (V1, {"reward_cap": 0.01})])
def test_the_file_proves_the_hardest_episode_whatever_the_reward(here, env_id, options):
    envs = make_vec_env(lambda: Logged(gym.make(env_id, **GAME, **options)), 2)
    trained(VecNormalize(VecFrameStack(envs, 2)))
    assert_proves_the_hardest(envs)


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "coding"), [(DQN, "discrete"), (ARS, "relative")])
def test_other_kinds_of_algorithm_are_watched_too(here, algorithm, coding):
    envs = make_vec_env(lambda: Logged(gym.make(V1, **GAME, coding=coding)))
    trained(envs, algorithm)
    assert_proves_the_hardest(envs)


@pytest.mark.slow
@pytest.mark.parametrize("allocator", ["myopic-greedy", squares])
def test_envs_in_other_processes_are_watched_too(here, allocator):
    def make():
        return Logged(gym.make(V1, **GAME, allocator=allocator))

    envs = SubprocVecEnv([make, make], start_method="fork")
    try:
        trained(envs)
        assert_proves_the_hardest(envs, allocator=allocator)
    finally:
        envs.close()


def test_a_users_rule_in_a_hidden_list_gets_its_ratio(here):
    def first(values, utilities):
        return np.array([0.99, 0.01])

    envs = nashgym.SB3VecEnv.from_id(V1, 2, allocator=["uniform", first], hidden=True, **GAME)
    callback = trained(envs)
    origin = nashgym.load("hardest.json").origin
    assert origin.allocator.endswith(":first")
    assert origin.ratio == pytest.approx(math.exp(callback.log_ratio), rel=1e-5)


def test_in_v0_starvation_is_harder_than_a_log_ratio_above_its_pay(here):
    def stingy(values, utilities):
        return np.array([1, 1e-30 if values[0] > values[1] else 0])

    envs = nashgym.SB3VecEnv(8, stingy, constraint="free", agents=2, items=1)
    assert trained(envs).instance.origin.starved == (1,)


def test_a_run_that_fails_keeps_its_find(here):
    def fail(_locals, _globals):
        if _locals["self"].num_timesteps > 3:
            raise KeyboardInterrupt
        return True

    callbacks = [nashgym.SaveHardest("hardest.json"), ConvertCallback(fail)]
    with pytest.raises(KeyboardInterrupt):
        A2C("MlpPolicy", gym.make(V1, **GAME), seed=0).learn(30, callbacks)
    assert nashgym.replay("hardest.json").log_ratio == pytest.approx(callbacks[0].log_ratio)


def test_a_file_that_is_there_is_refused_before_training(here):
    (here / "hardest.json").write_text("precious")
    with pytest.raises(nashgym.InputError, match=r"hardest\.json"):
        nashgym.SaveHardest("hardest.json")


def test_a_format_that_would_lose_the_game_is_refused(here):
    with pytest.raises(nashgym.InputError, match=r"only a \.json file keeps the game"):
        nashgym.SaveHardest("hardest.csv")


def test_a_run_in_which_no_episode_ends_says_so(here):
    with pytest.warns(UserWarning, match="was not written"):
        trained(gym.make(V1, max_episode_steps=2), steps=5)
