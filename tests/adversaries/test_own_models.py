"""Each algorithm is played as in its owner's loop, or the result says what may be missing."""

import functools
import io
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import nashgym
from nashgym import InputError

STORED = Path(__file__).parents[1] / "stored" / "sb3-models"
GAME = {"allocator": "myopic-greedy", "agents": 2, "items": 4}
ON_POLICY = {"n_steps": 4, "batch_size": 4}
OFF_POLICY = {"learning_starts": 4, "buffer_size": 16, "batch_size": 4}
ALGORITHMS = {
    "A2C": {"n_steps": 4},
    "PPO": ON_POLICY,
    "TRPO": ON_POLICY,
    "MaskablePPO": ON_POLICY,
    "RecurrentPPO": ON_POLICY,
    "ARS": {"n_delta": 2, "zero_policy": False},
    **dict.fromkeys(["DQN", "QRDQN", "SAC", "TD3", "DDPG", "TQC", "CrossQ"], OFF_POLICY),
}
DISCRETE = {"DQN", "QRDQN", "MaskablePPO"}
MASK = np.arange(25) == 24  # only the action by which both agents value all of their room


def env_for(name):
    coding = "discrete" if name in DISCRETE else "relative"
    return gym.make("nashgym/Adversary-v0", **GAME, coding=coding)


@functools.cache
def trained(name, normalised=None, steps=8):
    """`normalised` is what a VecNormalize rescales. Its clipping keeps to the env's own range."""
    envs = DummyVecEnv([lambda: ActionMasker(env_for(name), lambda env: MASK)])
    if normalised:
        envs = VecNormalize(envs, norm_obs=normalised == "observations", clip_obs=1)
    algorithm = getattr(sb3, name, None) or getattr(sb3_contrib, name)
    policy = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    network = {"net_arch": [8]} | ({"lstm_hidden_size": 8} if name == "RecurrentPPO" else {})
    return algorithm(policy, envs, seed=0, policy_kwargs=network, **ALGORITHMS[name]).learn(steps)


def reloaded(model, **options):
    buffer = io.BytesIO()
    model.save(buffer)
    return type(model).load(buffer, **options)


def owners_loop(model):
    name = type(model).__name__
    env = env_for(name).unwrapped
    mask = {"action_masks": MASK} if name == "MaskablePPO" else {}
    observation, state = env.reset(seed=0)[0], None
    for item in range(GAME["items"]):
        observation = model.get_vec_normalize_env().normalize_obs(observation)
        starts = np.array([item == 0])
        action, state = model.predict(observation, state, starts, deterministic=True, **mask)
        observation = env.step(action)[0]
    return env.instance.values


def notes_on(adversary):
    return " ".join(nashgym.attack(GAME["allocator"], adversary=adversary).notes)


def test_every_algorithm_is_covered():
    offered = {name for name in (*sb3.__all__, *sb3_contrib.__all__) if name[0].isupper()}
    assert offered - {"HerReplayBuffer"} == set(ALGORITHMS)


@pytest.mark.parametrize("form", ["live", "loaded", "bare"])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_model_with_all_its_parts_plays_as_in_its_owners_loop(name, form):
    model = trained(name, "observations")
    given = {
        "live": [model],
        "loaded": [reloaded(model), model.env],
        "bare": [model.policy, model.env],
    }
    mask = {"action_masks": lambda observation: MASK} if name == "MaskablePPO" else {}
    adversary = nashgym.ModelAdversary(*given[form], **mask)
    found = nashgym.attack(GAME["allocator"], adversary=adversary)
    assert np.allclose(found.instance.values, owners_loop(model), rtol=1e-6, atol=0)
    assert not any("model" in note for note in found.notes)


@pytest.mark.parametrize("form", ["loaded", "loaded with an env", "bare"])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_missing_normalisation_is_never_silent(name, form):
    model = trained(name, "observations")
    env = model.env.venv if form == "loaded with an env" else None
    assert "played without one" in notes_on(
        model.policy if form == "bare" else reloaded(model, env=env)
    )


@pytest.mark.parametrize("normalised", [None, "rewards"])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_loaded_model_that_saw_plain_observations_gets_no_warning(name, normalised):
    assert "VecNormalize" not in notes_on(reloaded(trained(name, normalised, steps=9)))


def test_a_fresh_vec_normalize_is_not_taken_for_the_trained_one():
    model = trained("SAC", "observations")
    assert "has seen no observation" in notes_on(reloaded(model, env=VecNormalize(model.env.venv)))


@pytest.mark.parametrize("form", [lambda model: model, reloaded, lambda model: model.policy])
def test_a_missing_mask_is_never_silent(form):
    assert "without an action mask" in notes_on(form(trained("MaskablePPO")))


def test_a_mask_for_a_model_that_takes_none_is_refused():
    with pytest.raises(InputError, match="takes masks"):
        nashgym.ModelAdversary(trained("DQN"), action_masks=lambda observation: MASK)


@pytest.mark.parametrize("form", [lambda model: model, lambda model: model.policy])
@pytest.mark.parametrize(("name", "algorithm"), [("ppo", sb3.PPO), ("ars", sb3_contrib.ARS)])
def test_a_released_model_with_a_shared_policy_plays_as_it_did(name, algorithm, form):
    """Release 6387d41 saved these, and recorded their episodes at the trained size and another."""
    adversary = form(algorithm.load(STORED / f"{name}.zip"))
    for played in json.loads((STORED / "played.json").read_text())[name]:
        found = nashgym.attack("myopic-greedy", agents=played["agents"], adversary=adversary)
        assert np.allclose(found.instance.values, played["values"], rtol=1e-4, atol=0)
