import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecCheckNan, VecMonitor

import nashgym
from tests.support import python, squares

ID = "nashgym/Adversary-v0"
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (15, 3, 2)).astype(np.float32)
GAMES = [
    {"allocator": "set-aside-greedy"},
    {"allocator": "pace", "constraint": "non-extreme", "reward": "dense", "sort_agents": True},
    {"allocator": squares, "constraint": "impartial:ratio=2", "coding": "log"},
]
SIZE = {"agents": 2, "items": 4}


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_env_matches_single_envs(game, mode):
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **game, **SIZE)
    singles = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **game, **SIZE)
    assert type(native).__name__ == "AdversaryVectorEnv"
    np.testing.assert_equal(native.reset(seed=0), singles.reset(seed=0))
    kept = []
    for actions in ACTIONS:
        ours, theirs = native.step(actions), singles.step(actions)
        for mine, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(mine, other, atol=1e-12)
        assert ours[4].keys() == theirs[4].keys()
        kept.append((ours, copy.deepcopy(ours)))
    assert all(repr(step) == repr(snapshot) for step, snapshot in kept)


@pytest.mark.parametrize("game", GAMES)
def test_the_sb3_env_matches_single_envs(game):
    native = nashgym.SB3VecEnv(3, **game, **SIZE)
    singles = DummyVecEnv([lambda: gym.make(ID, **game, **SIZE)] * 3)
    np.testing.assert_equal(native.reset(), singles.reset())
    ours = [native.step(actions) for actions in ACTIONS]
    # Compared only now, so that a reused buffer would show.
    np.testing.assert_equal(ours, [singles.step(actions) for actions in ACTIONS])


def test_gymnasiums_episode_statistics_are_exact():
    env = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 3, reward="dense", **SIZE))
    env.reset()
    ends = [info for *_, info in map(env.step, ACTIONS) if "episode" in info]
    assert [info["episode"]["l"].tolist() for info in ends] == [[4] * 3] * 3
    assert all(info["episode"]["r"] == pytest.approx(info["log_ratio"]) for info in ends)


def test_sb3s_episode_statistics_are_exact():
    monitor = VecMonitor(nashgym.SB3VecEnv(3, reward="dense", **SIZE))
    monitor.reset()
    ends = [info for *_, infos in map(monitor.step, ACTIONS) for info in infos if "episode" in info]
    assert [info["episode"]["l"] for info in ends] == [4] * 9
    assert all(info["episode"]["r"] == pytest.approx(info["log_ratio"], abs=1e-6) for info in ends)


def test_an_autoreset_mode_that_lockstep_cannot_offer_is_refused():
    with pytest.raises(nashgym.InputError, match="autoreset_mode is"):
        gym.make_vec(ID, 2, autoreset_mode=AutoresetMode.DISABLED)


def test_the_autoreset_mode_is_not_shared_with_the_single_env():
    assert gym.make_vec(ID, 2).metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    gym.make_vec(ID, 2, "sync")
    assert "autoreset_mode" not in gym.make(ID).metadata


def test_a_mix_shares_the_envs():
    env = nashgym.SB3VecEnv(2, ["uniform", "pace"], agents=2, items=1)
    env.reset()
    assert env.step(np.ones((2, 2)))[1].tolist() == [0, 20]


def test_the_last_info_recovers_the_instance():
    env = nashgym.SB3VecEnv(3, "set-aside-greedy", constraint="predicted:over=2", **SIZE)
    env.reset()
    for info in [env.step(actions)[3] for actions in ACTIONS][3]:
        instance = nashgym.Instance(info["values"], predictions=info["predictions"])
        replayed = nashgym.replay(instance, "set-aside-greedy")
        assert replayed.log_ratio == pytest.approx(info["log_ratio"])


def test_the_sb3_env_renders_text():
    env = nashgym.SB3VecEnv(3, render_mode="ansi")
    env.reset()
    assert env.render().count("value (share)") == 3


@pytest.mark.slow
def test_stock_ppo_stays_finite_where_agents_starve():
    env = VecMonitor(
        VecCheckNan(nashgym.SB3VecEnv(16, "pace", reward="dense"), raise_exception=True)
    )
    model = PPO("MlpPolicy", env, n_steps=16, seed=0).learn(1024)
    assert pytest.approx(20) in [episode["r"] for episode in model.ep_info_buffer]
    assert all(parameter.isfinite().all() for parameter in model.policy.parameters())


@pytest.mark.parametrize("method", ["spawn"])
@pytest.mark.slow
def test_subprocesses_know_the_id(method):
    code = f"""
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv
options = {{"start_method": "{method}"}}
env = make_vec_env("nashgym:{ID}", 1, vec_env_cls=SubprocVecEnv, vec_env_kwargs=options)
print(env.reset().shape)
env.close()"""
    result = python(code)
    assert result.stdout == "(1, 37)\n", result.stderr


@pytest.mark.slow
def test_forking_after_a_kernel_has_run_does_not_hang():
    nashgym.replay([[1, 2]], "myopic-greedy")
    env = gym.make_vec(ID, 3, "async", {"context": "fork"}, agents=2, items=1)
    env.reset()
    env.step_async(ACTIONS[0])
    assert env.step_wait(timeout=100)[2].all()
    env.close()


def test_the_native_env_renders_each_member():
    envs = gym.make_vec(ID, 3, render_mode="ansi")
    envs.reset()
    assert ["value (share)" in frame for frame in envs.render()] == [True] * 3
