import copy
import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

import nashgym
from nashgym import InputError
from nashgym.usercode.gradients import TapedRule
from nashgym.usercode.rules import as_rule

ID = "nashgym/Allocator-v0"
GAME = {"agents": 3, "items": 5, "constraint": "balanced:ratio=2"}
WITH_IDLE_ITEMS = np.array([[0, 0, 0], [1, 0.5, 0], [0, 0, 0], [0.25, 1, 0.5], [0, 0.25, 1]])


def untrained(algorithm=PPO, env=None, policy="MlpPolicy", policy_kwargs=(), **options):
    """Return a model whose random weights are large enough to make its shares differ."""
    settings = {"net_arch": [8], **dict(policy_kwargs)}
    model = algorithm(
        policy, env or gym.make(ID, **GAME), policy_kwargs=settings, seed=0, **options
    )
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.3)
    return model


def own_shares(model, rescale=lambda observation: observation, **options):
    """Return the instance and the shares of the loop that a user would write."""
    env = gym.make(ID, adversary=WITH_IDLE_ITEMS, **GAME, **options)
    observation, _ = env.reset()
    state = None
    for _ in range(GAME["items"]):
        action, state = model.predict(rescale(observation), state, deterministic=True)
        observation, *_, info = env.step(action)
    return env.unwrapped.instance, info["shares"]


def check_gradient(model):
    """Raise unless a tape follows the model, and agrees with a finite difference."""
    taped = TapedRule(as_rule(model), np.ones(3), predictions=None)
    taped.check(WITH_IDLE_ITEMS, np.random.default_rng(0))


@pytest.fixture(scope="module")
def model():
    return untrained()


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (PPO, {}),
        (A2C, {"policy_kwargs": {"activation_fn": torch.nn.LeakyReLU}}),
        (PPO, {"use_sde": True, "policy_kwargs": {"squash_output": True}}),
        (SAC, {"buffer_size": 1}),
        (SAC, {"buffer_size": 1, "use_sde": True}),
        (TD3, {"buffer_size": 1}),
    ],
)
def test_a_feed_forward_model_plays_as_in_the_env_and_has_a_gradient(algorithm, options):
    model = untrained(algorithm, **options)
    instance, shares = own_shares(model)
    assert nashgym.replay(instance, model).shares == pytest.approx(shares, abs=1e-5)
    check_gradient(model)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (PPO, {"policy_kwargs": {"activation_fn": torch.nn.GELU}}),
        (RecurrentPPO, {"policy": "MlpLstmPolicy", "policy_kwargs": {"lstm_hidden_size": 4}}),
    ],
)
def test_any_other_model_plays_as_in_the_env(algorithm, options):
    model = untrained(algorithm, **options)
    instance, shares = own_shares(model)
    assert nashgym.replay(instance, model).shares == pytest.approx(shares, abs=1e-5)


def test_a_policy_that_overrides_its_layers_is_played_itself():
    class Contrary(PPO.policy_aliases["MlpPolicy"]):
        def _predict(self, observation, deterministic=False):
            return -super()._predict(observation, deterministic)

    model = untrained(policy=Contrary)
    instance, shares = own_shares(model)
    assert nashgym.replay(instance, model).shares == pytest.approx(shares, abs=1e-5)


def test_a_saved_model_remembers_its_coding(here):
    untrained(env=gym.make(ID, coding="linear", **GAME)).save("model.zip")
    model = PPO.load("model.zip")
    instance, shares = own_shares(model, coding="linear")
    assert nashgym.replay(instance, model).shares == pytest.approx(shares, abs=1e-5)


@pytest.fixture
def normalised(here):
    envs = VecNormalize(make_vec_env(ID, env_kwargs=GAME))
    model = untrained(A2C, envs).learn(20)
    model.save("model.zip")
    return model, envs


def test_a_model_is_played_with_its_vec_normalize(normalised):
    model, envs = normalised
    instance, shares = own_shares(model, envs.normalize_obs)
    for given in (model, (A2C.load("model.zip"), envs)):
        assert nashgym.replay(instance, given).shares == pytest.approx(shares, abs=1e-4)
    check_gradient(model)


def test_a_model_without_its_vec_normalize_is_not_played_in_silence(normalised):
    with pytest.raises(InputError, match="rescaled observations"):
        as_rule(A2C.load("model.zip"))
    with pytest.warns(UserWarning, match="without its statistics"):
        as_rule(A2C.load("model.zip", gym.make(ID, **GAME)))


def test_an_attack_is_in_the_models_own_game_and_its_find_repeats_in_the_env(model):
    found = nashgym.attack(model, evaluations=200)
    assert found.instance.values.shape == (5, 3)
    assert found.instance.origin.constraint == "balanced:ratio=2"
    env = gym.make(ID, adversary=found)
    observation, _ = env.reset()
    for _ in range(5):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
    assert math.exp(-reward) == pytest.approx(found.ratio, rel=1e-5)


def test_verify_says_that_a_model_was_played_in_floats(model):
    assert "still compute in floats" in " ".join(str(nashgym.verify(np.eye(3), model)).split())


def test_later_training_does_not_change_an_allocator_and_gives_another_name():
    model = untrained()
    rule = nashgym.ModelAllocator(model)
    before = nashgym.replay(np.eye(3), rule)
    torch.nn.init.zeros_(model.policy.action_net.weight)
    assert nashgym.replay(np.eye(3), copy.deepcopy(rule)).ratio == before.ratio
    assert nashgym.replay(np.eye(3), model).allocator != before.allocator


@pytest.mark.parametrize(
    "study",
    [lambda model: nashgym.attack(model, agents=4), lambda model: nashgym.replay(np.eye(4), model)],
)
def test_another_number_of_agents_is_refused(model, study):
    with pytest.raises(InputError, match="plays only 3, not 4"):
        study(model)


def test_a_model_of_another_env_is_refused(model):
    with pytest.raises(InputError, match="not trained in nashgym/Allocator-v0"):
        nashgym.attack(untrained(env=gym.make("nashgym/Adversary-v1")))
    with pytest.raises(InputError, match="trained as the allocator"):
        nashgym.attack("uniform", adversary=model)


def test_a_model_of_a_wrapped_env_is_refused():
    env = gym.wrappers.RescaleAction(gym.make(ID), np.float32(-2), np.float32(2))
    with pytest.raises(InputError, match="its env was wrapped"):
        as_rule(untrained(env=env))


def test_an_adversarys_model_plays_in_the_allocators_env():
    adversary = untrained(env=gym.make("nashgym/Adversary-v1", **GAME))
    env = gym.make(ID, adversary=adversary)
    env.reset()
    *_, (*_, info) = (env.step(np.zeros(3)) for _ in range(5))
    expected = nashgym.evaluate("uniform", adversary=adversary, episodes=1).hardest
    assert info["values"] == pytest.approx(expected.values)


@pytest.mark.slow
def test_a_sweep_runs_again_once_its_file_loads_other_weights(cli, here, source_file):
    source_file("from stable_baselines3 import PPO\nmodel = PPO.load('model.zip')")
    (here / "plan.toml").write_text('allocators = "mine.py:model"\nagents = 3\nevaluations = 5')
    cells = []
    for model in (first := untrained(), first, untrained(policy_kwargs={"net_arch": [4]})):
        model.save("model.zip")
        assert cli("sweep plan.toml --out sweep --jobs 1").status == 0
        cells.append(len(list(here.glob("sweep/cells/*"))))
    assert cells == [1, 1, 2]


def test_a_zip_is_never_loaded(cli):
    assert "give model.py:model as the allocator" in cli("attack model.zip").err


@pytest.mark.slow
def test_the_command_line_attacks_a_model_on_two_cores(model, cli, source_file):
    model.save("model.zip")
    source_file("from stable_baselines3 import PPO\nmodel = PPO.load('model.zip')")
    found = cli("attack mine.py:model --seconds 0.5 --jobs 2 --out found.json --json")
    assert nashgym.replay("found.json", model).ratio == pytest.approx(found.json["ratio"])


@pytest.mark.slow
def test_compare_and_stress_take_a_model(model):
    comparison = nashgym.compare(np.eye(3), also=[model])
    assert as_rule(model).spec in str(comparison)
    card = nashgym.stress(model, constraints=["balanced"], seconds=1, jobs=1)
    assert (card.faults, card.randomised, len(card.worst)) == ([], False, 1)


@pytest.mark.slow
def test_the_callback_hands_its_finds_to_every_env():
    game = {"agents": 2, "items": 2, "adversary": "auto"}
    model = untrained(A2C, make_vec_env(ID, 2, env_kwargs=game), learning_rate=0)
    callback = nashgym.SearchCallback(every=6, evaluations=200)
    model.learn(10, callback)
    last = model.env.envs[1].unwrapped
    ratios = []
    for seed in range(60):
        last.reset(seed=seed)
        last.step(np.zeros(2)), last.step(np.zeros(2))
        ratios.append(nashgym.replay(last.instance, model).ratio)
    assert len(callback.ratios) == 2
    assert max(ratios) == pytest.approx(max(callback.ratios))


@pytest.mark.slow
def test_the_callback_reaches_an_env_in_another_process():
    options = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of fork
        envs = make_vec_env(ID, env_kwargs={"adversary": "auto"}, **options)
    model = untrained(A2C, envs, learning_rate=0)
    callback = nashgym.SearchCallback(evaluations=100)
    model.learn(5, callback)
    envs.close()
    assert callback.ratios[0] > 1


@pytest.mark.slow
def test_ppo_learns_to_give_each_item_to_the_agent_who_values_it():
    """Equal shares have the ratio 2 on both instances, and the coding allows 17/16 at best."""
    pool = [np.eye(2), np.eye(2)[::-1]]
    envs = make_vec_env(ID, 8, seed=0, env_kwargs={"adversary": pool})
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=256, learning_rate=3e-3, seed=0)
    model.learn(2048)
    assert max(nashgym.replay(values, model).ratio for values in pool) < 1.2
