"""The codings that ask the rule where its play changes."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import nashgym
from nashgym.envs.thresholds import gives_whole_items, steps_of
from nashgym.game.game import make_match
from tests.support import CONSTRAINT_SPECS

ID = "nashgym/Adversary-v0"
NON_EXTREME = {"constraint": "non-extreme:epsilon=0.1", "agents": 4, "items": 24}
IMPARTIAL = {"constraint": "impartial:ratio=4", "agents": 4, "items": 8}


def to_the_highest(bids, values):
    return np.eye(len(values))[np.where(values > 0, bids, -np.inf).argmax()]


def by_root(values, utilities):
    return to_the_highest(values / np.sqrt(utilities + 0.3), values)


def by_difference(values, utilities):
    return to_the_highest(values - 0.2 * utilities, values)


def by_thirds(values, utilities):
    wanting = values >= values.max() / 3
    return wanting / wanting.sum()


def instance_of(actions, allocator, **options):
    env = gym.make(ID, allocator=allocator, **options).unwrapped
    env.reset(seed=0)
    for action in actions:
        env.step(action)
    return env.instance


AUCTIONS = [
    ("pace", None),
    ("pace", [1, 2, 5, 1]),
    ("seeded-pace", None),
    pytest.param("set-aside-pace", None, marks=pytest.mark.slow),
    pytest.param(by_root, [1, 2, 5, 1], marks=pytest.mark.slow),
    pytest.param(by_difference, None, marks=pytest.mark.slow),
]


@pytest.fixture
def auctioned(allocator, weights):
    """Return random actions under `winner`, and the instance that they play."""
    actions = np.random.default_rng(0).uniform(-0.8, 0.9, (24, 4))
    options = NON_EXTREME | {"weights": weights, "coding": "winner"}
    return actions, instance_of(actions, allocator, **options)


@pytest.mark.parametrize(("allocator", "weights"), AUCTIONS)
def test_under_winner_the_highest_action_wins_the_item(allocator, auctioned):
    actions, instance = auctioned
    shares = nashgym.replay(instance, allocator).shares
    assert shares.argmax(axis=1).tolist() == actions.argmax(axis=1).tolist()


@pytest.mark.parametrize(("allocator", "weights"), AUCTIONS)
def test_under_winner_a_loser_would_win_with_a_little_more(allocator, auctioned):
    actions, instance = auctioned
    values = np.array(instance.values)
    is_loser = np.arange(4) != actions.argmax(axis=1)[:, None]
    item, agent = np.argwhere(is_loser & (values > 0) & (values < 1))[-1]
    values[item, agent] *= 1.01
    raised = nashgym.replay(instance.replace(values=values), allocator)
    assert raised.shares[item].argmax() == agent


def test_under_winner_the_value_runs_from_the_least_to_the_room():
    actions = [[-0.7, -1], [0, -1], [0.7, -1], [-1, 1]]
    game = NON_EXTREME | {"agents": 2, "items": 4}
    values = instance_of(actions, "pace", **game, coding="winner").values
    assert values == pytest.approx(np.array([[0.1, 0], [0.1**0.5, 0], [1, 0], [0, 1]]))


@pytest.mark.parametrize("allocator", ["myopic-greedy", "uniform", "proportional", by_thirds])
def test_a_rule_that_splits_items_is_no_auction(allocator):
    assert not gives_whole_items(make_match(allocator, **NON_EXTREME))


@pytest.mark.parametrize(
    ("allocator", "steps"),
    [
        ("rounded-greedy:ratio=4", [1 / 4, 1 / 2]),  # Huang et al. 2023, Alg 4
        ("rounded-greedy:ratio=8", [1 / 8, 1 / 4, 1 / 2]),
        (by_thirds, [1 / 3]),
        ("myopic-greedy", []),
        ("seeded-pace", []),
    ],
)
def test_a_rules_steps_are_found_by_asking_it(allocator, steps):
    assert steps_of(make_match(allocator, **IMPARTIAL)) == pytest.approx(steps, rel=1e-6)


def test_under_steps_the_values_rest_beside_the_steps():
    actions = [[1, -1, -0.5, -0.3, 0.1, 0.3, 0.7]] * 3
    game = {"constraint": "free", "agents": 7, "items": 3}
    first = instance_of(actions, "rounded-greedy:ratio=4", **game, coding="steps").values[0]
    below, above = 0.9999, 1.0001
    assert first == pytest.approx([1, 0, below / 4, above / 4, below / 2, above / 2, below])


def test_under_steps_turns_of_unequal_length_weigh_alike():
    game = {"constraint": "free", "agents": 2, "items": 5}
    values = instance_of([[1, -1]] * 5, "uniform", **game, coding="steps").values
    assert values[:, 0] == pytest.approx([1 / 3, 1 / 3, 1 / 3, 1 / 2, 1 / 2])


def test_under_steps_the_last_item_is_left_for_impartiality_to_replace():
    game = {"constraint": "impartial:ratio=4", "agents": 2, "items": 6}
    values = instance_of([[1, -1]] * 3 + [[-1, 1]] * 3, "uniform", **game, coding="steps").values
    assert values[3:, 1].tolist() == [1 / 2, 1 / 2, 0]


@pytest.mark.parametrize("agents", [1, 3])
@pytest.mark.parametrize("constraint", CONSTRAINT_SPECS)
@pytest.mark.parametrize(
    ("coding", "allocator"), [("winner", "pace"), ("steps", "rounded-greedy:ratio=4")]
)
def test_any_actions_end_in_an_instance_that_passes_verify(coding, allocator, constraint, agents):
    actions = np.random.default_rng(0).uniform(-1, 1, (6, agents))
    game = {"constraint": constraint, "agents": agents, "items": 6}
    assert nashgym.verify(instance_of(actions, allocator, **game, coding=coding)).passed


@pytest.mark.parametrize("coding", ["winner", "steps"])
def test_gymnasiums_checker_accepts_the_coding(coding):
    env = gym.make(ID, allocator="pace", **NON_EXTREME, coding=coding)
    check_env(env.unwrapped, skip_render_check=True)


def test_asking_a_randomised_rule_leaves_the_global_generator_alone():
    def lottery(values, utilities):
        return to_the_highest(np.random.random(len(values)), values)  # noqa: NPY002

    before = np.random.get_state()[1:3]  # noqa: NPY002
    steps_of(make_match(lottery, **IMPARTIAL))
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
