"""Subclassing the built-in allocators."""

import gymnasium as gym
import numpy as np
import pytest

import nashgym
from nashgym import Allocator, Guarantee
from nashgym.allocators import HalfAndHalf, Pace, SetAsideGreedy, Uniform

VALUES = [[1, 2], [3, 1], [1, 1]]


@pytest.mark.parametrize(("kind", "loud"), [("finite", True), ("asymptotic", False)])
def test_only_a_finite_bound_can_be_exceeded(kind, loud):
    class Boastful(Allocator):
        def allocate(self, values, utilities):
            return [0.5, 0.5]

        def guarantees(self):
            return [Guarantee("3/2", 1.5, kind=kind)]

    assert ("GUARANTEE EXCEEDED" in str(nashgym.replay([[1, 0], [0, 1]], Boastful))) == loud


class Thrifty(SetAsideGreedy):
    reserve = 0.25


class Hopeful(SetAsideGreedy):
    def start(self, setting):
        super().start(setting)
        self.promised = 2 * self.promised


class Timid(HalfAndHalf):
    def split(self, ratio, values, state):
        return super().split(4, values, state)


@pytest.mark.parametrize(
    ("mine", "spec"),
    [
        (Thrifty, "set-aside-greedy:reserve=0.25"),
        (Hopeful, "set-aside-greedy:prior=1"),
        (Timid(ratio=1), "half-and-half:ratio=4"),
    ],
)
def test_any_override_is_played_in_replay_search_and_the_env(mine, spec):
    assert nashgym.replay(VALUES, mine).shares == pytest.approx(nashgym.replay(VALUES, spec).shares)
    found = nashgym.attack(mine, agents=2, items=3, evaluations=200)
    assert found.ratio == pytest.approx(nashgym.replay(found.instance, spec).ratio)
    assert found.replay.bounds == []
    rewards = []
    for allocator in (mine, spec):
        env = gym.make("nashgym/Adversary-v0", allocator=allocator, agents=2, items=2)
        env.reset(seed=0)
        rewards.append([env.step(np.array([0.4, 0.5]))[1] for _ in range(2)])
    assert rewards[0] == pytest.approx(rewards[1])


def test_a_subclass_can_claim_its_parents_guarantee():
    class Same(Uniform):
        def guarantees(self):
            return super().guarantees()

    assert [bound.value for bound in nashgym.replay(VALUES, Same).bounds] == [2]


def test_a_built_in_object_is_its_spec_unless_a_method_was_replaced():
    assert (
        nashgym.replay(VALUES, SetAsideGreedy(reserve=0.2)).allocator
        == "set-aside-greedy:reserve=0.2"
    )
    patched = Pace()
    patched.allocate = lambda values, utilities: [0, 1]
    replay = nashgym.replay([[1, 1], [1, 1]], patched)
    assert (replay.starved, replay.bounds) == ([0], [])
