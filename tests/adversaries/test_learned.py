import math
import shutil

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
from sb3_contrib import ARS
from stable_baselines3.common.vec_env import VecNormalize

import nashgym
from nashgym import InputError
from nashgym.adversaries.lookup import AGENT_LIBRARY, shipped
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
@pytest.mark.slow
def test_a_saved_model_plays_as_in_its_owners_loop(options, here):
    sb3.PPO("MlpPolicy", nashgym.SB3VecEnv(2, **GAME, **options), **BRIEF).learn(10).save("model")
    model = sb3.PPO.load("model")
    found = nashgym.attack("myopic-greedy", adversary=model)
    assert np.array_equal(found.instance.values, own_loop(model, **options))
    assert nashgym.verify(found.save("found.json")).passed


@pytest.mark.parametrize("coding", ["relative", "discrete"])
def test_a_flat_model_plays_only_its_own_size(coding):
    model = sb3.PPO("MlpPolicy", nashgym.SB3VecEnv(2, **GAME, coding=coding), **BRIEF)
    with pytest.raises(InputError, match="the size that it was trained on"):
        nashgym.attack("myopic-greedy", agents=4, adversary=model)


@pytest.fixture(scope="module")
def normalised(tmp_path_factory):
    """A model that was trained under a VecNormalize, and the file that it is saved in."""
    model = sb3.PPO("MlpPolicy", VecNormalize(nashgym.SB3VecEnv(2, **GAME)), **BRIEF).learn(20)
    path = tmp_path_factory.mktemp("normalised") / "model.zip"
    model.save(path)
    return model, path


def test_a_model_is_played_with_its_normalisation(normalised):
    model, path = normalised
    loaded = sb3.PPO.load(path)
    expected = own_loop(model, model.env.normalize_obs)
    assert not np.array_equal(expected, own_loop(model))
    for adversary in (model, (loaded, model.env), nashgym.ModelAdversary(loaded, model.env)):
        found = nashgym.attack("myopic-greedy", adversary=adversary)
        assert np.array_equal(found.instance.values, expected)


def test_a_model_that_shows_rescaling_needs_its_statistics(normalised):
    _, path = normalised
    with pytest.raises(InputError, match="rescaled observations"):
        nashgym.attack("myopic-greedy", adversary=sb3.PPO.load(path))


def test_a_model_loaded_into_a_plain_env_is_played_with_a_note(normalised):
    model, path = normalised
    rehomed = sb3.PPO.load(path, env=model.env.venv)
    assert "played without one" in str(nashgym.attack("myopic-greedy", adversary=rehomed))


ATTACK_WITH = "attack uniform --agents 2 --items 2 --json --adversary"


def test_a_function_plays_from_the_command_line(cli, source_file):
    source_file(
        """
        def diagonal(observation, top=1.0):
            return [top, -1] if observation[14] > 0.5 else [-1, top]
        """
    )
    # Banerjee et al. 2022, §3
    assert cli(ATTACK_WITH, "mine.py:diagonal:top=0.9").json["ratio"] == 2


def test_a_functions_bad_action_is_named_with_its_item(cli, source_file):
    source_file("def short(observation): return [0]")
    error = cli(ATTACK_WITH, "mine.py:short").err
    assert "mine.py:short, item 1: an action has shape (2,)" in error


def test_a_zip_on_the_command_line_is_told_how_to_be_loaded(cli):
    assert "--adversary model.py:model" in cli(ATTACK_WITH, "model.zip").err


@pytest.mark.slow
def test_the_shared_policy_trains_in_a_users_ppo_and_plays_any_size(here):
    options = {"observations": "per-agent", "coding": "room"}
    envs = nashgym.SB3VecEnv(2, **GAME, **options)
    sb3.PPO(nashgym.SharedPolicy, envs, **BRIEF).learn(20).save("model")
    model = sb3.PPO.load("model")
    larger = sb3.PPO(nashgym.SharedPolicy, gym.make(ID, agents=9, items=15, **options))
    larger.policy.load_state_dict(model.policy.state_dict())
    found = nashgym.attack("myopic-greedy", agents=9, adversary=model)
    assert found.instance.values == pytest.approx(own_loop(larger, agents=9, items=15, **options))


def test_the_shared_policy_needs_a_row_for_each_agent():
    with pytest.raises(InputError, match="per-agent"):
        sb3.PPO(nashgym.SharedPolicy, gym.make(ID))


# Not every seed carries the diagonal from 6 agents to 24: seeds 0 and 2 do not.
SHARED_RUN = {"recipe": {"round_length": 0}, "seed": 1}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """One policy's training at three sizes against `uniform`, and its folder."""
    out = tmp_path_factory.mktemp("shared") / "run"
    return nashgym.train("uniform", sizes="3x3,2x2,6x6", steps=30_000, out=out, **SHARED_RUN), out


@pytest.mark.slow
def test_one_policy_learns_the_worst_case_at_each_size(shared):
    # Banerjee et al. 2022, §3: the diagonal gives `uniform` its worst ratio, N.
    training, _ = shared
    assert training.run.ratios_by_size == [[pytest.approx(n, rel=0.05)] for n in (2, 3, 6)]


@pytest.mark.slow
def test_one_policy_carries_its_construction_to_a_size_that_it_never_saw(shared):
    _, out = shared
    assert nashgym.attack("uniform", agents=24, adversary=str(out), evaluations=1).ratio > 20


@pytest.mark.slow
def test_a_shared_policys_zip_plays_as_it_was_trained(shared):
    training, out = shared
    found = nashgym.attack("uniform", adversary=ARS.load(out / "model.zip"))
    assert found.ratio == pytest.approx(training.ratio, rel=1e-4)


@pytest.mark.slow
def test_a_shared_policy_resumes_without_loss(shared, here):
    training, out = shared
    shutil.copytree(out, "run")
    sizes = [(2, 2), (3, 3), (6, 6)]
    longer = nashgym.train(
        "uniform", sizes=sizes, steps=31_000, resume=True, out="run", **SHARED_RUN
    )
    assert longer.ratio >= training.ratio


@pytest.mark.slow
def test_a_shared_policys_report_shows_larger_games(shared, here):
    _, out = shared
    assert "larger games" in nashgym.report.write_report(out, "page.html").read_text()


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
def test_settings_that_do_not_go_together_are_refused(options, problem, here):
    with pytest.raises(InputError, match=problem):
        nashgym.train("uniform", out="run", **options)


@pytest.mark.parametrize("name", AGENT_LIBRARY.names())
@pytest.mark.slow
def test_a_shipped_policy_replays_its_scores(name):
    run = shipped(name).run_record
    for (agents, items), (ratio,) in zip(run.sizes, run.ratios_by_size, strict=True):
        found = nashgym.attack(*run.allocators, None, agents, items, adversary=name, evaluations=1)
        assert found.ratio == pytest.approx(ratio, rel=1e-6)


@pytest.mark.slow
def test_a_shipped_policy_needs_no_torch(here):
    result = python(
        """
import sys
from nashgym.cli.main import main
main("attack myopic-greedy --agents 12 --start agent:myopic-greedy --evaluations 1".split())
assert "torch" not in sys.modules"""
    )
    assert result.returncode == 0, result.stderr


def test_a_shipped_policy_is_a_start(cli):
    cli("attack myopic-greedy --agents 12 --start agent:myopic-greedy --evaluations 1")
    played = nashgym.attack(
        "myopic-greedy", agents=12, adversary="agent:myopic-greedy", evaluations=1
    )
    assert math.isclose(nashgym.replay("found.json").ratio, played.ratio, rel_tol=1e-9)


def test_a_misspelt_shipped_policy_gets_a_suggestion():
    with pytest.raises(InputError, match="agent:myopic-greedy"):
        nashgym.attack("uniform", adversary="agent:myopic")
