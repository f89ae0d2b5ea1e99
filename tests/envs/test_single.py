import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_env_sb3

import nashgym
from nashgym.envs.batched import STARVED_LOG_RATIO, BatchedEnv
from tests.support import CONSTRAINT_SPECS, squares

ID = "nashgym/Adversary-v0"


def play(env, actions):
    env.reset(seed=0)
    return [env.step(action) for action in actions]


def some_actions(seed, shape=(8, 4)):
    return np.random.default_rng(seed).uniform(-1, 1, shape).astype(np.float32)


@pytest.mark.parametrize(
    "constraint",
    [
        "balanced:ratio=1",
        "impartial:ratio=4",
        "non-extreme",
        pytest.param("free", marks=pytest.mark.slow),
    ],
)
def test_both_checkers_pass_without_a_warning(constraint):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*out of date")  # Gymnasium says so of v0, as v1 exists
        env = gym.make(ID, constraint=constraint, allocator="pace", reward="dense")
        check_env(env.unwrapped, skip_render_check=constraint != "free")
        check_env_sb3(env)


@pytest.mark.parametrize("objective", ["nash", "envy", "maxmin", "utility-ratio:seed=1"])
@pytest.mark.parametrize("allocator", ["myopic-greedy", "pace", squares])
def test_dense_and_final_rewards_sum_to_the_log_ratio(objective, allocator):
    for seed, constraint in enumerate(CONSTRAINT_SPECS[::3]):
        for reward in ("final", "dense"):
            env = gym.make(
                ID, allocator=allocator, constraint=constraint, objective=objective, reward=reward
            )
            steps = play(env, some_actions(seed))
            truth = nashgym.replay(env.unwrapped.instance, allocator).log_ratio
            assert sum(step[1] for step in steps) == pytest.approx(steps[-1][4]["log_ratio"])
            assert steps[-1][4]["log_ratio"] == pytest.approx(
                truth if truth < np.inf else STARVED_LOG_RATIO, abs=1e-8
            )
            assert [step[2:4] for step in steps] == [(False, False)] * 7 + [(True, False)]
            assert all(step[0] in env.observation_space for step in steps)


def test_a_dense_reward_is_the_change_in_the_prefixs_log_ratio():
    env = gym.make(ID, allocator="uniform", agents=2, items=3, reward="dense")
    # Uniform halves each private item, and an agent that has valued nothing counts as served.
    rewards = [step[1] for step in play(env, [[1, -1], [-1, 1], [-1, -1]])]
    assert rewards == pytest.approx([np.log(2) / 2, np.log(2) / 2, 0])


def test_starvation_pays_the_cap_and_says_who():
    *_, (_, reward, _, _, info) = play(gym.make(ID, allocator="pace", agents=2, items=1), [[1, 1]])
    assert (reward, info["starved"].tolist()) == (20, [False, True])


def test_the_coding_has_zeros_equal_values_and_many_decades():
    env = gym.make(ID, constraint="free", agents=4, items=2)
    play(env, [[-0.8, 0.3, 0.3, -0.6], [0.9, 1, 1, 1]])
    first, second = env.unwrapped.instance.values
    assert first[0] == 0 < first[3] < 1e-15 < first[1] == first[2]
    assert second.tolist() == [1] * 4


@pytest.mark.parametrize("sort", [False, True])
def test_a_legal_instance_can_be_reached(sort):
    wanted = nashgym.attack("uniform", agents=3, items=9, adversary="myopic-trap").instance.values
    arena = BatchedEnv(1, "myopic-greedy", agents=3, items=9, sort_agents=sort)
    arena.reset(None)
    for item in wanted:
        arena.step(arena.actions_for(item[None]).astype(np.float32))
    assert arena.episodes.values[0] == pytest.approx(wanted, rel=1e-4, abs=1e-6)
    assert arena.episodes.values[0, 0] == pytest.approx(wanted[0], rel=1e-4, abs=0)


def test_the_observation_shows_the_room_and_the_time_left():
    env = gym.make(ID, agents=1, items=4)
    ((observation, *_),) = play(env, [[0.4]])  # a quarter of the budget
    assert observation[[0, 1, 7]] == pytest.approx([0.5, 0.5, 0.5])


@pytest.mark.parametrize("allocator", ["half-and-half", squares])
def test_a_copy_goes_on_alone(allocator):
    env, actions = gym.make(ID, allocator=allocator), some_actions(0)
    play(env, actions[:3])
    twin = copy.deepcopy(env)
    rewards = [env.step(action)[1] for action in actions[3:]]
    assert [twin.step(action)[1] for action in actions[3:]] == rewards


def frames_around_a_step(mode):
    env = gym.make(ID, allocator="uniform", agents=2, render_mode=mode)
    env.reset()
    before = env.render()
    env.step([0.4, -1])
    return before, env.render()


def test_the_text_shows_each_value_with_its_share():
    assert "0.25 (50%)" in frames_around_a_step("ansi")[1]


@pytest.mark.slow
def test_the_picture_changes_within_one_frame_size():
    before, after = frames_around_a_step("rgb_array")
    assert (before.shape, before.dtype) == (after.shape, np.uint8)
    assert (before != after).any()


@pytest.mark.parametrize("action", [[np.nan, 0], [np.inf, 0], [0], [[0, 0]], "up", None])
def test_a_bad_action_raises_and_changes_nothing(action):
    env = gym.make(ID, agents=2, items=1).unwrapped
    env.reset()
    with pytest.raises(nashgym.InputError, match="action"):
        env.step(action)
    assert env.step([1, 1])[2]


def test_a_step_after_the_end_needs_a_reset():
    env = gym.make(ID, agents=2, items=1).unwrapped
    play(env, [[1, 1]])
    with pytest.raises(gym.error.ResetNeeded, match="over"):
        env.step([1, 1])


def test_a_step_before_the_start_needs_a_reset():
    with pytest.raises(gym.error.ResetNeeded, match="first"):
        gym.make(ID, agents=2).unwrapped.step([1, 1])


def test_an_unfinished_episode_has_no_instance():
    env = gym.make(ID, agents=2, items=2).unwrapped
    play(env, [[1, 1]])
    with pytest.raises(gym.error.ResetNeeded, match="last step"):
        _ = env.instance
