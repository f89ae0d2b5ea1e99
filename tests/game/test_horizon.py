"""A rule that is told the number of items."""

import math

import gymnasium as gym
import numpy as np
import pytest

import nashgym
from nashgym.adversaries.search.enlargements import carried
from nashgym.game.game import make_match
from nashgym.numeric.sparse import SparseValues
from nashgym.results.fault import Fault
from nashgym.studies.estimates import for_search
from nashgym.usercode.gradients import TapedRule
from nashgym.usercode.rules import as_rule

RNG = np.random.default_rng(0)
PADDED = [[1, 1], [0, 0], [1, 1], [0, 0]]


def stingy(values, utilities, items):
    """Two agents get 1/(2T) each. If they are alike, the ratio is T."""
    return (0 * values + 1) / (2 * items)


class Stingy(nashgym.Allocator):
    def allocate(self, values, utilities):
        return (0 * values + 1) / (2 * self.setting.items)


class BatchedStingy(Stingy):
    batched = True


def horizon_of(setting):
    return setting.items


class Delegating(nashgym.Allocator):
    def allocate(self, values, utilities):
        return stingy(values, utilities, horizon_of(self.setting))


class Unaware(nashgym.Allocator):
    items = 2

    def allocate(self, values, utilities):
        return [share for _, share in dict.fromkeys(range(self.items), 0.5).items()]

    def guarantees(self):
        return [nashgym.Guarantee("T", lambda facts: facts.items)]


TOLD = [stingy, Stingy, BatchedStingy, Delegating]


@pytest.mark.parametrize("rule", TOLD)
def test_idle_items_count_in_floats_and_in_the_proof(rule):
    check = nashgym.verify(PADDED, rule)
    assert (check.passed, check.exact_play, check.ratio) == (True, True, 4)


@pytest.mark.parametrize("rule", TOLD)
def test_the_env_tells_its_length(rule):
    env = gym.make("nashgym/Adversary-v1", allocator=rule, agents=2, items=5)
    env.reset(seed=0)
    rewards = [env.step(np.zeros(2, np.float32))[1] for _ in range(5)]
    assert sum(rewards) == pytest.approx(math.log(5))


def test_a_default_or_a_spec_keeps_items_a_parameter(source_file):
    def own(values, utilities, items=3):
        return stingy(values, utilities, items)

    file = source_file("def rule(values, utilities, items): return np.ones(2) / (2 * items)")
    ratios = [nashgym.replay(PADDED, rule).ratio for rule in (own, f"{file}:rule:items=7")]
    assert ratios == pytest.approx([3, 7])


def test_a_setting_can_be_made_without_items():
    assert nashgym.Setting(2, np.ones(2), np.ones(2), RNG).items is None


def test_answers_from_a_shorter_game_are_not_reused():
    rule = as_rule(stingy).remembering()
    shares = [
        make_match(rule, agents=2, items=items).play(np.ones((1, items, 2)), RNG).shares[0, 0, 0]
        for items in (2, 4)
    ]
    assert shares == [1 / 4, 1 / 8]


@pytest.mark.parametrize("rule", [stingy, Stingy])
def test_a_tape_counts_the_idle_items_that_it_leaves_out(rule):
    taped = TapedRule(as_rule(rule), np.ones(2), None)
    utilities, _ = taped.gradient(SparseValues.of(np.array(PADDED, dtype=float)))
    assert utilities.tolist() == [1 / 4, 1 / 4]


def test_the_short_probe_for_chance_tells_the_games_length():
    told = set()

    def noting(values, utilities, items):
        told.add(items)
        return stingy(values, utilities, items)

    for_search(make_match(noting, agents=2, items=30), seed=0)
    assert told == {30}


def generous_when_long(values, utilities, items):
    return stingy(values, utilities, 1 if items > 2 else 10)


def test_a_find_that_is_carried_up_is_scored_at_the_new_length():
    """Equal shares have a ratio of at most N, which is 2."""
    match = make_match(generous_when_long, agents=2, items=4)
    values = carried(match, np.eye(2))
    assert nashgym.replay(np.eye(2), generous_when_long).ratio == pytest.approx(20)
    assert nashgym.attack(generous_when_long, start=values, evaluations=5).ratio <= 2 + 1e-9


def test_a_curve_that_falls_with_the_horizon_does_not_blame_the_search(here):
    curve = nashgym.growth(
        generous_when_long, agents=2, vary="items=2,4", evaluations=100, jobs=1, out="curve"
    )
    assert [point.ratio for point in curve.points] == pytest.approx([20, 2], rel=0.05)
    assert not curve.nested
    assert "told of more items" in str(curve)


def test_simplify_keeps_the_idle_items_that_the_ratio_needs():
    simple = nashgym.simplify(PADDED, stingy)
    assert (simple.instance.items, simple.replay.ratio) == (4, pytest.approx(4))


@pytest.mark.parametrize(("rule", "is_noted"), [*((rule, True) for rule in TOLD), (Unaware, False)])
def test_idle_items_are_noted_only_for_a_rule_that_reads_their_number(rule, is_noted):
    assert ("told of 4 items and sees 2" in str(nashgym.replay(PADDED, rule))) == is_noted


def test_a_fault_keeps_the_length_that_causes_it():
    def fragile(values, utilities, items):
        return values / (items != 3)

    with pytest.raises(nashgym.AllocatorError) as caught:
        nashgym.replay([[1, 0], [1, 1], [1, 1]], fragile)
    assert Fault.of(caught.value).instance.values.tolist() == [[1, 0], [0, 0], [0, 1]]
