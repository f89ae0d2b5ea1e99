import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import nashgym
from nashgym.constraints.base import CONSTRAINTS
from nashgym.game.episodes import Episodes
from nashgym.game.rules import make_game
from tests.support import CONSTRAINT_SPECS

_SHAPES = st.tuples(st.integers(1, 6), st.integers(1, 4))
_ACTIONS = _SHAPES.flatmap(
    lambda shape: arrays(np.float32, shape, elements=st.floats(-1, 1, width=32))
)


def test_every_constraint_is_tested():
    assert {spec.split(":")[0] for spec in CONSTRAINT_SPECS} == set(CONSTRAINTS.built_in)


@pytest.mark.parametrize("constraint", CONSTRAINT_SPECS)
@given(actions=_ACTIONS)
@example(actions=-np.ones((5, 3)))
@example(actions=np.ones((5, 3)))
@example(actions=-np.ones((1, 2)))
def test_any_actions_give_an_exactly_legal_instance(constraint, actions):
    items, agents = actions.shape
    env = gym.make(
        "nashgym/Adversary-v0",
        allocator="uniform",
        constraint=constraint,
        agents=agents,
        items=items,
    )
    env.reset()
    for action in actions:
        env.step(action)
    assert nashgym.verify(env.unwrapped.instance).problems == []


@pytest.mark.parametrize("constraint", CONSTRAINT_SPECS)
def test_a_projected_instance_is_legal_and_the_guard_lets_it_through(constraint):
    game, rng = make_game("uniform", constraint, 3, 5), np.random.default_rng(0)
    values = 10 ** rng.uniform(-4, 1, (20, 5, 3)) * (rng.random((20, 5, 3)) < 0.6)
    values[:, 0] += 1e-3
    assert game.constraint.project(values, np.ones((20, 3))).all()
    assert all(
        nashgym.verify(game.instance(v), "uniform", constraint=constraint).legal for v in values
    )
    episodes = Episodes(game, 20, rng)
    for item in range(5):
        episodes.step(values[:, item])
    assert episodes.values == pytest.approx(values, rel=1e-6, abs=1e-14)


def test_demand_forces_values_only_when_it_must():
    episodes = Episodes(make_game("uniform", "non-extreme:epsilon=0.1,demand=0.3", 1, 5), 1, None)
    for _ in range(5):
        episodes.step(np.zeros((1, 1)))
    assert episodes.values.ravel().tolist() == [0, 0, 0, 0.5, 1]


def test_the_impartial_repair_is_just_large_enough():
    """With utilities 1 and h, impartiality 4 needs h = 1/4."""
    episodes = Episodes(make_game("uniform", "impartial:ratio=4", 2, 2), 1, None)
    for _ in range(2):
        episodes.step(np.array([[1.0, 0.0]]))
    assert episodes.values[0, 1] == pytest.approx([0.25, 0.25], rel=1e-5)


def test_search_does_not_step_a_hair_outside_impartiality():
    found = nashgym.attack("rounded-greedy:ratio=4", "impartial:ratio=4", 2, 2, evaluations=20_000)
    assert not found.starved
    assert nashgym.verify(found.instance).passed
