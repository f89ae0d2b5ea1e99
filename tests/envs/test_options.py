import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import nashgym
from nashgym.envs.codings import action_count, as_continuous

ID = "nashgym/Adversary-v0"
CONSTRAINTS = [
    "balanced:ratio=1",
    "impartial:ratio=4",
    "non-extreme:epsilon=0.1,demand=0.25",
    "free",
]


class Lottery(nashgym.Allocator):
    def allocate(self, values, utilities):
        return self.setting.rng.dirichlet(np.ones(len(values)))


LOTTERY = {"allocator": Lottery, "agents": 2, "items": 1}


def rewards_alone(seeds):
    action = np.ones(2, np.float32)
    return [played(gym.make(ID, **LOTTERY), lambda env: action, seed) for seed in seeds]


def played(env, action, seed=0):
    env.reset(seed=seed)
    while not (step := env.step(action(env)))[2]:
        assert step[0] in env.observation_space
    return step[1]


@pytest.mark.parametrize("agents", [1, 3, 7])
@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("coding", ["discrete", "room", "outbid"])
def test_any_actions_end_in_a_legal_instance(coding, constraint, agents):
    game = {"constraint": constraint, "agents": agents, "items": 6}
    env = gym.make(ID, **game, coding=coding, observations="per-agent").unwrapped
    env.action_space.seed(0)
    for _ in range(3):
        reward = played(env, lambda env: env.action_space.sample())
        check = nashgym.verify(env.instance)
        assert check.legal
        assert reward == pytest.approx(check.replay.log_ratio, abs=1e-9)


@pytest.mark.parametrize("options", [{"coding": "discrete"}, {"observations": "per-agent"}])
def test_gymnasiums_checker_accepts_the_other_spaces(options):
    env = gym.make(ID, **options).unwrapped
    check_env(env, skip_render_check=True)
    assert isinstance(env.action_space, gym.spaces.Discrete) == ("coding" in options)


def test_each_discrete_action_of_a_few_agents_is_another():
    assert len(np.unique(as_continuous(np.arange(action_count(4)), 4), axis=0)) == 5**4


def test_discrete_actions_grow_linearly_with_many_agents():
    assert action_count(64) == 64 * 5**3


@pytest.mark.parametrize("action", [-1, 5**4, 0.5])
def test_a_discrete_action_outside_the_space_is_refused(action):
    env = gym.make(ID, coding="discrete").unwrapped
    env.reset()
    with pytest.raises(nashgym.InputError, match="whole number from 0 to 624"):
        env.step(action)


@pytest.mark.parametrize("weights", [None, [1, 2, 5]])
def test_under_outbid_the_highest_action_wins_the_item(weights):
    game = {"allocator": "pace", "constraint": "free", "agents": 3, "items": 12, "weights": weights}
    env = gym.make(ID, **game, coding="outbid").unwrapped
    actions = np.random.default_rng(0).uniform(-0.4, 1, (12, 3))
    remaining = iter(actions)
    played(env, lambda env: next(remaining))
    assert (nashgym.replay(env.instance).shares.argmax(axis=1) == actions.argmax(axis=1)).all()


@pytest.mark.parametrize(("seed", "each"), [([5, 9, 5], [5, 9, 5]), (3, [3, 4, 5])])
def test_each_env_of_a_vector_has_its_own_seed(seed, each):
    envs = gym.make_vec(ID, 3, **LOTTERY)
    envs.reset(seed=seed)
    assert envs.step(np.ones((3, 2), np.float32))[1].tolist() == rewards_alone(each)


def test_each_env_of_an_sb3_vector_has_its_own_seed():
    envs = nashgym.SB3VecEnv(3, **LOTTERY)
    envs.seed(3)
    envs.reset()
    assert envs.step(np.ones((3, 2), np.float32))[1] == pytest.approx(rewards_alone([3, 4, 5]))


def test_a_vector_takes_a_seed_for_each_env():
    with pytest.raises(nashgym.InputError, match="3 envs take as many seeds"):
        gym.make_vec(ID, 3).reset(seed=[1, 2])


@pytest.mark.parametrize("limit", [2, 3, 5])
def test_a_time_limit_acts_as_in_gymnasiums_own_vector_env(limit):
    game = {"agents": 2, "items": 3, "max_episode_steps": limit}
    ours, theirs = (gym.make_vec(ID, 2, mode, **game) for mode in (None, "sync"))
    for envs in (ours, theirs):
        envs.reset(seed=0)
    for _ in range(9):
        steps = [envs.step(np.full((2, 2), 0.4, np.float32))[:4] for envs in (ours, theirs)]
        assert all(np.array_equal(*pair) for pair in zip(*steps, strict=True))


def test_an_sb3_vector_describes_itself_as_the_single_env_does():
    envs = nashgym.SB3VecEnv(3)
    assert [spec.id for spec in envs.get_attr("spec")] == [ID] * 3
    assert envs.metadata["render_fps"] == gym.make(ID).metadata["render_fps"]


def test_attributes_belong_to_single_envs():
    envs = nashgym.SB3VecEnv(3)
    envs.set_attr("note", "all")
    envs.set_attr("note", "one", 1)
    assert envs.get_attr("note") == ["all", "one", "all"]


def test_an_attribute_that_was_never_set_is_absent():
    assert not nashgym.SB3VecEnv(3).has_attr("nothing")
