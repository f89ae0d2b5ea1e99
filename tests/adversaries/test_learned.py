import math

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
from sb3_contrib import ARS
from stable_baselines3.common.vec_env import VecNormalize

import nashgym
from nashgym import InputError
from nashgym.adversaries.lookup import shipped, shipped_names
from tests.support import python

ID = "nashgym/Adversary-v0"
GAME = {"allocator": "myopic-greedy", "agents": 3, "items": 5}
BRIEF = {"n_steps": 5, "batch_size": 10, "n_epochs": 1, "seed": 0, "learning_rate": 0.05}


def own_loop(model, rescale=lambda observation: observation, **options):
    env = gym.make(ID, **GAME | options).unwrapped
    observation, over = env.reset(seed=0)[0], False
    while not over:
        action, _ = model.predict(rescale(observation), deterministic=True)
        observation, _, over, _, _ = env.step(action)
    return env.instance.values


@pytest.mark.parametrize(
    "options", [{}, {"coding": "log", "sort_agents": True}, {"coding": "discrete"}]
)
def test_a_saved_model_plays_as_in_its_owners_loop(options, here):
    sb3.PPO("MlpPolicy", nashgym.SB3VecEnv(2, **GAME, **options), **BRIEF).learn(10).save("model")
    model = sb3.PPO.load("model")
    found = nashgym.attack("myopic-greedy", adversary=model)
    assert np.array_equal(found.instance.values, own_loop(model, **options))
    assert nashgym.verify(found.save("found.json")).passed
    with pytest.raises(InputError, match="the size that it was trained on"):
        nashgym.attack("myopic-greedy", agents=4, adversary=model)


def test_a_model_needs_its_normalisation(here):
    envs = VecNormalize(nashgym.SB3VecEnv(2, **GAME))
    model = sb3.PPO("MlpPolicy", envs, **BRIEF).learn(20)
    model.save("model")
    loaded, expected = sb3.PPO.load("model"), own_loop(model, envs.normalize_obs)
    assert not np.array_equal(expected, own_loop(model))
    for adversary in (model, (loaded, envs), nashgym.ModelAdversary(loaded, envs)):
        found = nashgym.attack("myopic-greedy", adversary=adversary)
        assert np.array_equal(found.instance.values, expected)
    with pytest.raises(InputError, match="rescaled observations"):
        nashgym.attack("myopic-greedy", adversary=loaded)
    rehomed = sb3.PPO.load("model", env=envs.venv)
    assert "played without one" in str(nashgym.attack("myopic-greedy", adversary=rehomed))


def test_a_function_on_the_command_line(cli, source_file):
    source_file(
        """
        def diagonal(observation, top=1.0):
            return [top, -1] if observation[14] > 0.5 else [-1, top]
        def short(observation): return [0]
        """
    )
    command = "attack uniform --agents 2 --items 2 --json --adversary"
    assert cli(command, "mine.py:diagonal:top=0.9").json["ratio"] == 2  # Banerjee et al. 2022, §3
    assert "mine.py:short, item 1: an action has shape (2,)" in cli(command, "mine.py:short").err
    assert "--adversary model.py:model" in cli(command, "model.zip").err


def test_the_shared_policy_trains_in_a_users_ppo_and_plays_any_size(here):
    options = {"observations": "per-agent", "coding": "room"}
    envs = nashgym.SB3VecEnv(2, **GAME, **options)
    sb3.PPO(nashgym.SharedPolicy, envs, **BRIEF).learn(20).save("model")
    model = sb3.PPO.load("model")
    larger = sb3.PPO(nashgym.SharedPolicy, gym.make(ID, agents=9, items=15, **options))
    larger.policy.load_state_dict(model.policy.state_dict())
    found = nashgym.attack("myopic-greedy", agents=9, adversary=model)
    assert found.instance.values == pytest.approx(own_loop(larger, agents=9, items=15, **options))
    with pytest.raises(InputError, match="per-agent"):
        sb3.PPO(nashgym.SharedPolicy, gym.make(ID))


def test_one_policy_learns_a_construction_for_sizes_that_it_never_saw(here):
    # Banerjee et al. 2022, §3: the diagonal gives `uniform` its worst ratio, N.
    # Not every seed carries it from 6 agents to 24: seeds 0 and 2 do not.
    options = {"recipe": {"round_length": 0}, "seed": 1, "out": "run"}
    run = nashgym.train("uniform", sizes="3x3,2x2,6x6", steps=30_000, **options)
    assert run.run.ratios_by_size == [[pytest.approx(n, rel=0.05)] for n in (2, 3, 6)]
    assert nashgym.attack("uniform", agents=24, adversary="run", evaluations=1).ratio > 20
    found = nashgym.attack("uniform", adversary=ARS.load("run/model.zip"))
    assert found.ratio == pytest.approx(run.ratio, rel=1e-4)
    sizes = [(2, 2), (3, 3), (6, 6)]
    longer = nashgym.train("uniform", sizes=sizes, steps=31_000, resume=True, **options)
    assert longer.ratio >= run.ratio
    assert "larger games" in nashgym.report.write_report("run", "page.html").read_text()


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"sizes": "4,8"}, "as in 4x8"),
        ({"sizes": "4x8", "agents": 4}, "give --sizes, or"),
        ({"sizes": "4x8", "algorithm": "sac"}, "trains with ars"),
        ({"algorithm": "dqn", "warm_start": "auto"}, "cannot imitate"),
        ({"algorithm": "td3", "recipe": {"env": {"coding": "discrete"}}}, "continuous coding"),
    ],
)
def test_settings_that_do_not_go_together(options, problem, here):
    with pytest.raises(InputError, match=problem):
        nashgym.train("uniform", out="run", **options)


@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_policy_replays_its_scores(name):
    run = shipped(name).run_record
    for (agents, items), (ratio,) in zip(run.sizes, run.ratios_by_size, strict=True):
        found = nashgym.attack(*run.allocators, None, agents, items, adversary=name, evaluations=1)
        assert found.ratio == pytest.approx(ratio, rel=1e-6)


def test_a_shipped_policy_is_a_start_and_needs_no_torch(here):
    result = python(
        """
import sys
from nashgym.cli.main import main
main("attack myopic-greedy --agents 12 --start agent:myopic-greedy --evaluations 1".split())
assert "torch" not in sys.modules"""
    )
    assert result.returncode == 0, result.stderr
    played = nashgym.attack(
        "myopic-greedy", agents=12, adversary="agent:myopic-greedy", evaluations=1
    )
    assert math.isclose(nashgym.replay("found.json").ratio, played.ratio, rel_tol=1e-9)
    with pytest.raises(InputError, match="agent:myopic-greedy"):
        nashgym.attack("uniform", adversary="agent:myopic")
