import math
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import nashgym
from nashgym import InputError, Instance, streams
from nashgym.storage.floor_library import FLOOR_LIBRARY, load_lottery

ID = "nashgym/Allocator-v0"
SMALL = [[0.5, 0.25], [0.0, 0.0], [0.5, 0.75]]
OTHER = [[1.0, 0.5], [0.0, 0.5]]


def episode(env, act, seed=0):
    """Return the observations, the rewards and the last info."""
    observations = [env.reset(seed=seed)[0]]
    rewards = []
    over = False
    while not over:
        observation, reward, over, truncated, info = env.step(act(observations[-1]))
        assert not truncated
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), rewards, info


def equal(observation):
    return np.zeros(len(observation) // 9)


def wavy(observations):
    """A policy that depends on every entry. It takes one observation or a batch."""
    size = observations.shape[-1]
    return np.sin(observations @ np.cos(np.arange(size * (size // 9))).reshape(size, -1))


def leaning(values, utilities):
    claims = np.arange(len(values), 0, -1)
    return claims / claims.sum()


def leaning_action(observation):
    return 2 * leaning(equal(observation), None) - 1


def chasing(agents, items):
    shares = yield np.ones(agents)
    while True:
        shares = yield np.arange(agents) != shares.argmax()


def noisy(agents, items):
    while True:
        yield np.random.random(agents)  # noqa: NPY002


def iid(seed):
    return streams.iid(streams.uniform_types(3), 5, seed=seed)


def test_the_default_env_passes_gymnasiums_checker_without_a_warning():
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(ID).unwrapped, skip_render_check=True)


@pytest.mark.slow
@pytest.mark.parametrize("adversary", ["random", "auto", "elimination", iid])
def test_both_checkers_pass_with_rendering_and_without_a_warning(adversary):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    with warnings.catch_warnings(action="error"):
        check_env(gym.make(ID, adversary=adversary).unwrapped)
        sb3_check_env(gym.make(ID, adversary=adversary))


@pytest.mark.parametrize("reward", ["final", "dense"])
@pytest.mark.parametrize(
    "game",
    [
        {},
        {"constraint": "impartial:ratio=4", "weights": [1, 2, 4]},
        {"constraint": "predicted:over=2,under=2", "objective": "maxmin"},
        {"adversary": SMALL, "items": 5},
        {"adversary": "elimination", "items": 10},
        {"adversary": iid},
    ],
)
def test_the_return_is_minus_the_log_ratio_of_the_policy_as_a_rule(game, reward):
    env = gym.make(ID, reward=reward, **game)
    _, rewards, info = episode(env, wavy)
    replay = nashgym.replay(env.unwrapped.instance, nashgym.ModelAllocator(wavy))
    assert len(rewards) == len(info["values"])
    assert sum(rewards) == pytest.approx(-replay.log_ratio, abs=1e-5)
    assert info["log_ratio"] == pytest.approx(-sum(rewards), abs=1e-12)


def test_an_action_of_zeros_is_the_uniform_rule():
    """Each agent values only its own item, and gets a third of it: the ratio is 3."""
    _, rewards, _ = episode(gym.make(ID, adversary=np.eye(3)), equal)
    assert rewards == [0, 0, pytest.approx(-math.log(3))]


@pytest.mark.parametrize(
    ("coding", "action", "shares"),
    [
        ("log", [1, -1], [16 / 17, 1 / 17]),  # in proportion to 4^action
        ("log", [1e30, 0], [4 / 5, 1 / 5]),
        ("linear", [0.5, -0.5], [3 / 4, 1 / 4]),
        ("linear", [-1, -7], [1 / 2, 1 / 2]),
    ],
)
def test_any_action_is_a_split(coding, action, shares):
    info = episode(gym.make(ID, adversary=OTHER, coding=coding), lambda _: action)[2]
    assert info["shares"][0] == pytest.approx(shares)


@pytest.mark.parametrize(("cap", "pay"), [(10, -11), (2, -3), (None, -20)])
def test_starvation_has_a_finite_reward(cap, pay):
    env = gym.make(ID, adversary=OTHER, coding="linear", reward="dense", reward_cap=cap)
    _, rewards, info = episode(env, lambda _: [1, -1])
    assert (sum(rewards), info["log_ratio"]) == (pay, math.inf)


def test_an_observation_tells_nothing_of_later_items():
    first, second = (
        episode(gym.make(ID, adversary=[[0.5, 0.25], *rest], constraint="balanced"), wavy)[0]
        for rest in ([[0, 0], [0.5, 0.75]], [[0.25, 0.25], [0.25, 0.5]])
    )
    assert np.array_equal(first[0], second[0])
    assert not np.array_equal(first[1], second[1])


@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_observations_do_not_depend_on_the_unit_of_value(scale):
    plain, scaled = (
        episode(gym.make(ID, adversary=np.array(SMALL) * unit), wavy)[0] for unit in (1, scale)
    )
    assert scaled == pytest.approx(plain, abs=1e-5)


def test_observations_are_bounded_when_the_predictions_are_far_off():
    wide = Instance([[1e140, 1e-140], [1e100, 1e-100]], predictions=[1e-140, 1e140])
    with warnings.catch_warnings(action="error"):
        observations = episode(gym.make(ID, adversary=wide), wavy)[0]
    assert np.abs(observations).max() <= 1


@pytest.mark.parametrize(
    "adversary", ["elimination", "banishment", chasing, "agent:set-aside-greedy"]
)
def test_an_adaptive_adversary_plays_as_against_the_same_rule(adversary):
    """The oracle is `attack`, with a function that splits as the learner does."""
    env = gym.make(ID, adversary=adversary, agents=4, items=12, coding="linear")
    values = episode(env, leaning_action)[2]["values"]
    expected = nashgym.attack(leaning, None, 4, 12, adversary=adversary, evaluations=1).instance
    assert values == pytest.approx(expected.values)
    assert not np.array_equal(values, episode(env, lambda _: [-0.8, -0.6, -0.4, -0.2])[2]["values"])


@pytest.mark.parametrize("adversary", ["random", noisy, iid, [SMALL, OTHER, "random"]])
def test_a_seed_decides_the_episode(adversary):
    env = gym.make(ID, adversary=adversary, predictions="announced")
    played = [episode(env, wavy, seed)[0].tobytes() for seed in (0, None, None, None) * 2]
    assert played[:4] == played[4:]
    assert len(set(played)) > 1


def test_each_instance_of_a_folder_is_drawn_and_made_as_long_as_the_longest(here):
    (here / "pool").mkdir()
    nashgym.save(Instance(OTHER), "pool/a.json")
    nashgym.save(Instance(SMALL), "pool/b.csv")
    env = gym.make(ID, adversary="pool")
    played = {str(episode(env, equal, seed)[2]["values"].tolist()) for seed in range(8)}
    assert played == {str(SMALL), str([*OTHER, [0.0, 0.0]])}


def test_a_record_brings_its_game():
    record = nashgym.load(name := nashgym.records()[0])
    info = episode(gym.make(ID, adversary=name), equal)[2]
    assert (info["constraint"], info["adversary"]) == (record.origin.constraint, name)
    assert np.array_equal(info["values"], record.worth)


def test_a_floor_plays_the_instances_of_its_lottery():
    name = min(FLOOR_LIBRARY.names(), key=lambda name: FLOOR_LIBRARY.path(name).stat().st_size)
    env = gym.make(ID, adversary=name)
    played = {episode(env, equal, seed)[2]["values"].tobytes() for seed in range(8)}
    assert len(played) > 1
    assert played <= {values.tobytes() for values in load_lottery(name).values}


def test_an_instance_is_played_with_its_own_predictions():
    env = gym.make(ID, adversary=Instance(OTHER, predictions=[2, 1]), constraint="predicted:over=2")
    assert episode(env, equal)[2]["predictions"].tolist() == [2, 1]


def test_exact_predictions_are_the_totals_and_the_instance_says_so():
    env = gym.make(
        ID, adversary=[[2, 1], [1, 0]], constraint="balanced:ratio=4", predictions="exact"
    )
    assert episode(env, equal)[2]["predictions"].tolist() == [3, 1]
    assert nashgym.verify(env.unwrapped.instance, "uniform").legal


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"adversary": [OTHER, [[2, 1]]], "constraint": "balanced"},
            "instance 2 of the pool does not fit balanced.*differ by a factor 2",
        ),
        ({"adversary": [OTHER, np.eye(3)]}, "instance 2 of the pool has 3 agents"),
        ({"adversary": [OTHER, [[1, -1]]]}, "instance 2 of the pool: .*negative"),
        ({"adversary": [OTHER, Instance(OTHER, weights=[1, 2])]}, "other weights"),
        ({"adversary": SMALL, "items": 2}, "not 2 × 2"),
        ({"adversary": []}, "empty"),
        ({"adversary": partial(iid), "constraint": "balanced"}, "stream iid with seed 0"),
        ({"adversary": "exponential", "constraint": "balanced"}, "exponential does not fit"),
        ({"adversary": "random", "predictions": "exact"}, "cannot know in advance"),
        ({"adversary": "atuo"}, "did you mean 'auto'"),
        ({"coding": "gradual"}, "unknown coding"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(ID, **options)


def test_a_wrong_action_is_refused_and_the_episode_goes_on():
    env = gym.make(ID, adversary=[[1, 1]]).unwrapped
    env.reset()
    with pytest.raises(InputError, match="NaN"):
        env.step([0, math.nan])
    assert env.step([0, 0])[2]
    with pytest.raises(ResetNeeded):
        env.step([0, 0])


def test_a_search_first_plays_its_finds_against_the_stand_in():
    """The diagonal instance costs the uniform rule a ratio of N, which is its worst."""
    env = gym.make(ID, adversary="auto", stand_in="uniform", agents=2, items=2)
    hardest = max(episode(env, equal, seed)[2]["log_ratio"] for seed in range(12))
    assert hardest == pytest.approx(math.log(2))


def test_a_searchs_finds_against_another_rule_join_the_pool():
    env = gym.make(ID, adversary="auto", agents=2, items=2).unwrapped
    finds = env.search(leaning, evaluations=300)
    env.keep(finds[-1:] * 1000)
    assert np.array_equal(episode(env, equal)[2]["values"], finds[-1].values)


def test_an_env_without_a_search_refuses_to_search():
    with pytest.raises(InputError, match="no adversary of this env searches"):
        gym.make(ID).unwrapped.search("uniform")


def test_a_vector_env_plays_as_single_ones_do():
    envs = gym.make_vec(ID, num_envs=2, items=3)
    observations, _ = envs.reset(seed=5)
    for _ in range(3):
        observations, *_, infos = envs.step(wavy(observations))
    single = episode(gym.make(ID, items=3), wavy, seed=6)[2]
    assert nashgym.instance_from_info(infos, 1).values == pytest.approx(single["values"])


def test_the_text_shows_the_learners_shares():
    env = gym.make(ID, adversary=OTHER, render_mode="ansi", coding="linear")
    episode(env, lambda _: [0.5, -0.5])
    assert "1 (75%)" in env.render()
