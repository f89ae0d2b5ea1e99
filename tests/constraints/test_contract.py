import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import nashgym
from nashgym.constraints.base import CONSTRAINTS
from nashgym.game.episodes import Episodes
from nashgym.game.game import make_match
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


@pytest.fixture(params=CONSTRAINT_SPECS)
def projected(request):
    """A match, and 20 instances of wild values that were projected into its game."""
    match = make_match("uniform", request.param, 3, 5)
    rng = np.random.default_rng(0)
    values = 10 ** rng.uniform(-4, 1, (20, 5, 3)) * (rng.random((20, 5, 3)) < 0.6)
    values[:, 0] += 1e-3
    assert match.game.project(values).all()
    return match, values


def test_a_projected_instance_is_legal(projected):
    match, values = projected
    game = match.game
    for table in values:
        assert nashgym.verify(
            game.instance(table), "uniform", constraint=game.constraint.spec
        ).legal


def test_the_guard_lets_a_projected_instance_through(projected):
    match, values = projected
    episodes = Episodes(match, 20, np.random.default_rng(0))
    for item in range(5):
        episodes.step(values[:, item])
    assert episodes.values == pytest.approx(values, rel=1e-6, abs=1e-14)


@pytest.mark.parametrize("constraint", CONSTRAINT_SPECS)
def test_admit_says_what_the_guard_does(constraint):
    """A subclass that overrides anything is played through `admit`."""
    weights = None if "binary" in constraint else [1, 2, 3]
    match = make_match("uniform", constraint, 3, 5, weights=weights)
    rng = np.random.default_rng(0)
    built_in = match.game.constraint
    proposed = rng.random((6, 5, 3)) * (rng.random((6, 5, 3)) < 0.7)
    proposed[:, 0] += 0.01
    plain = type("Plain", (type(built_in),), {"guard": None})(**vars(replace(built_in)))
    both = [Episodes(m, 6, rng) for m in (match, make_match("uniform", plain, 3, 5, None, weights))]
    for episodes, item in itertools.product(both, range(5)):
        episodes.step(proposed[:, item])
    assert both[1].values == pytest.approx(both[0].values, rel=1e-6, abs=1e-12)
