"""The capped pay of v1, the game in `info`, and the allocator that is drawn and hidden."""

import math

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import nashgym
from nashgym.objectives.base import OBJECTIVES
from tests.support import squares

V0 = "nashgym/Adversary-v0"
V1 = "nashgym/Adversary-v1"
AS_IN_V0 = {"coding": "relative", "observations": "flat"}
# Uniform gives each agent half of the item that only it values, so the ratio is 2.
HALVED = {"allocator": "uniform", "agents": 2, "items": 2, "coding": "relative"}
PRIVATE_ITEMS = [[1, -1], [-1, 1]]
# PACE gives the only item to the first agent.
STARVING = {"allocator": "pace", "agents": 2, "items": 1}
PAIR = ["set-aside-greedy", "myopic-greedy"]
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (24, 6, 4)).astype(np.float32)


def episode(env, actions, seed=0):
    """Return the observations, the return and the last info."""
    first, _ = env.reset(seed=seed)
    steps = [env.step(action) for action in actions]
    return [first, *(step[0] for step in steps)], sum(step[1] for step in steps), steps[-1][4]


@pytest.mark.parametrize("reward", ["final", "dense"])
@pytest.mark.parametrize(("cap", "pay"), [(0.5, 0.5), (3, math.log(2))])
def test_the_pay_is_capped_and_info_is_not(reward, cap, pay):
    _, paid, info = episode(gym.make(V1, **HALVED, reward=reward, reward_cap=cap), PRIVATE_ITEMS)
    assert (paid, info["log_ratio"]) == pytest.approx((pay, math.log(2)))


@pytest.mark.parametrize(("options", "pay"), [({}, 11), ({"reward_cap": 70}, 71)])
def test_starvation_pays_more_than_the_cap(options, pay):
    _, paid, info = episode(gym.make(V1, **STARVING, **options), [[1, 1]])
    assert (paid, info["log_ratio"]) == (pay, math.inf)


@pytest.mark.parametrize("cap", [0, -1, math.inf, math.nan, "5", True])
def test_a_cap_that_is_no_positive_number_is_refused(cap):
    with pytest.raises(nashgym.InputError, match="reward_cap is a log ratio above 0"):
        gym.make(V1, reward_cap=cap)


def test_below_the_cap_v1_with_the_options_of_v0_plays_as_v0():
    old = episode(gym.make(V0), ACTIONS[:8, 0])
    np.testing.assert_equal(episode(gym.make(V1, **AS_IN_V0), ACTIONS[:8, 0]), old)


@pytest.mark.parametrize("reward", ["final", "dense"])
@pytest.mark.parametrize("allocator", ["myopic-greedy", "pace"])
@pytest.mark.parametrize("objective", OBJECTIVES.built_in)
def test_every_objective_pays_its_replays_log_ratio(objective, allocator, reward):
    env = gym.make(V1, allocator=allocator, objective=objective, reward=reward)
    _, paid, info = episode(env, ACTIONS[:8, 1])
    truth = nashgym.replay(nashgym.instance_from_info(info)).log_ratio
    expected = 11 if truth == math.inf else min(truth, 10)
    assert (paid, info["log_ratio"]) == pytest.approx((expected, truth), abs=1e-8)


def test_exact_predictions_are_refused_with_the_reason():
    with pytest.raises(nashgym.InputError, match="cannot know in advance"):
        gym.make(V1, predictions="exact")


def test_the_allocator_is_told_a_prediction_for_each_agent():
    class Unequal(nashgym.Constraint):
        def admit(self, values, history):
            return np.clip(values, 0.01, 1)

        def prediction(self, items):
            return [1, 2, 4, 8]

    _, _, info = episode(gym.make(V1, constraint=Unequal), ACTIONS[:8, 0])
    told = nashgym.Instance(info["values"], predictions=[1, 2, 4, 8])
    assert info["predictions"].tolist() == [1, 2, 4, 8]
    assert info["log_ratio"] == pytest.approx(nashgym.replay(told, "set-aside-greedy").log_ratio)


@pytest.mark.parametrize("env_id", [V0, V1])
def test_a_find_from_info_is_proved_in_its_own_game(env_id):
    game = {"constraint": "impartial:ratio=2", "objective": "maxmin", "weights": [1, 1, 2, 2]}
    _, _, info = episode(gym.make(env_id, allocator="half-and-half", **game), ACTIONS[:8, 0])
    check = nashgym.verify(nashgym.instance_from_info(info))
    assert (check.passed, check.constraint) == (True, "impartial:ratio=2")
    assert float(check.lower_bound) == pytest.approx(math.exp(info["log_ratio"]), rel=1e-5)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_envs_info_gives_each_members_find(mode):
    envs = gym.make_vec(V1, 6, allocator=PAIR, autoreset_mode=mode)
    _, paid, info = episode(envs, ACTIONS[:8])
    replays = [nashgym.replay(nashgym.instance_from_info(info, index)) for index in range(6)]
    assert [replay.log_ratio for replay in replays] == pytest.approx(paid)


def test_a_vector_envs_info_needs_an_index():
    _, _, info = episode(gym.make_vec(V1, 6), ACTIONS[:8])
    with pytest.raises(nashgym.InputError, match="give an index from 0 to 5"):
        nashgym.instance_from_info(info)


def test_an_unfinished_episodes_info_holds_no_find():
    _, _, info = episode(gym.make(V1), ACTIONS[:7, 0])
    with pytest.raises(nashgym.InputError, match="last step"):
        nashgym.instance_from_info(info)


def test_the_replies_show_the_share_of_an_item_that_the_agent_does_not_value():
    observations, _, _ = episode(gym.make(V1, **HALVED), PRIVATE_ITEMS)
    assert observations[2][-6:].tolist() == [0, 0.5, 0.5, 1, 0.5, 0.5]


def test_an_episode_against_a_list_is_one_against_the_allocator_that_it_names():
    named = set()
    for seed in range(6):
        hidden = episode(gym.make(V1, allocator=PAIR), ACTIONS[:8, 0], seed)
        allocator = hidden[2]["allocator"]
        np.testing.assert_equal(hidden, episode(gym.make(V1, allocator=allocator), ACTIONS[:8, 0]))
        named.add(allocator)
    assert named == set(PAIR)


def test_nothing_shows_the_draw_while_the_replies_agree():
    # With one agent, every rule gives it everything.
    env = gym.make(V1, allocator=PAIR, agents=1, items=2, reward="dense", render_mode="ansi")
    shown = {}
    for seed in range(6):
        seen = [env.reset(seed=seed), env.step([1]), env.render()]
        shown[env.step([1])[4]["allocator"]] = seen
    np.testing.assert_equal(*(shown[allocator] for allocator in PAIR))


def test_the_first_reply_tells_the_allocators_apart():
    envs = gym.make_vec(V1, 6, allocator=PAIR)
    observations, _, info = episode(envs, np.tile([1, -1, -1, -1], (8, 6, 1)))
    # Only Set-Aside Greedy gives the last agent some of an item that it does not value.
    assert ((observations[1][:, -1] > 0) == (info["allocator"] == "set-aside-greedy")).all()


def test_the_draw_is_even_and_new_at_each_reset():
    envs = gym.make_vec(V1, 400, allocator=PAIR, agents=1, items=1)
    first, second = (episode(envs, np.ones((1, 400, 1)), seed)[2] for seed in (0, None))
    # Each count is binomial with mean 200 and deviation 10.
    assert 160 < (first["allocator"] == PAIR[0]).sum() < 240
    assert 160 < (first["allocator"] == second["allocator"]).sum() < 240


@pytest.mark.parametrize("allocators", [PAIR, ["pace", squares, "uniform"]])
def test_both_vector_envs_draw_and_play_as_single_envs(allocators):
    singles = gym.make_vec(V1, 6, "sync", {"autoreset_mode": "SameStep"}, allocator=allocators)
    native = gym.make_vec(V1, 6, autoreset_mode="SameStep", allocator=allocators)
    sb3 = nashgym.SB3VecEnv.from_id(V1, 6, allocator=allocators, hidden=True)
    singles.reset(seed=4)
    native.reset(seed=4)
    sb3.seed(4)
    sb3.reset()
    for actions in ACTIONS:
        wanted, *others = (np.column_stack(e.step(actions)[:2]) for e in (singles, native, sb3))
        np.testing.assert_allclose(others, [wanted, wanted], atol=1e-6)


def test_an_empty_list_is_refused():
    with pytest.raises(nashgym.InputError, match="list of allocators is empty"):
        gym.make(V1, allocator=[])


def test_an_sb3_vector_of_an_unknown_id_names_the_nearest():
    with pytest.raises(nashgym.InputError, match="did you mean 'nashgym/Adversary-v1'"):
        nashgym.SB3VecEnv.from_id("Adversary-v1", 2)


def test_under_the_gradual_coding_values_build_up():
    _, _, info = episode(gym.make(V1, constraint="free", agents=1, items=8), [[1]] * 8)
    # An eighth of the room, plus three times the total so far, up to the room.
    assert info["values"].ravel().tolist() == [1 / 8, 1 / 2, 1, 1, 1, 1, 1, 1]


@pytest.mark.slow
def test_ppo_learns_with_its_default_settings():
    env = gym.make(V1, allocator="myopic-greedy")
    env = gym.wrappers.RecordEpisodeStatistics(env, buffer_length=1024)
    PPO("MlpPolicy", env, seed=0).learn(8192)
    untrained, *_, trained = np.reshape(env.return_queue, (4, 256))  # a row for each rollout
    standard_error = math.sqrt((untrained.var() + trained.var()) / 256)
    assert trained.mean() > untrained.mean() + 3 * standard_error


def test_a_coding_that_fits_the_rule_does_not_leak_the_draw():
    game = {"constraint": "impartial:ratio=4", "coding": "steps"}
    envs = gym.make_vec(V1, 6, allocator=["rounded-greedy:ratio=4", "uniform"], **game)
    _, _, info = episode(envs, ACTIONS[:8, :1].repeat(6, axis=1))
    assert len(set(info["allocator"])) == 2
    assert (info["values"] == info["values"][0]).all()
