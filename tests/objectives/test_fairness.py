import math
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest

import nashgym
from nashgym import Instance
from nashgym.adversaries.search.runtime import Budget, Search
from nashgym.game.game import make_match
from nashgym.objectives.base import OBJECTIVES

SPECS = ["ef1", "prop1", "fair-share"]


def quotient(due, held):
    return due / held if held else (math.inf if due else 1)


def oracle(spec, instance, shares):
    """Return the ratio in fractions, by trying every item that could be taken away."""
    weights = [Fraction(weight) for weight in instance.weights]
    agents = range(instance.agents)
    ratios = [1]
    for i in agents:
        values = [
            Fraction(value) * Fraction(supply)
            for value, supply in zip(instance.values[:, i], instance.supplies, strict=True)
        ]
        bundles = [
            [v * Fraction(x) for v, x in zip(values, shares[:, j], strict=True)] for j in agents
        ]
        own = sum(bundles[i])
        fair = sum(values) * weights[i] / sum(weights)
        others = [j for j in agents if j != i]
        if spec == "fair-share":
            ratios.append(quotient(fair, own))
        elif spec == "prop1":
            extras = [0, *(piece for j in others for piece in bundles[j])]
            ratios.append(min(quotient(fair, own + extra) for extra in extras))
        else:
            for j in others:
                rests = [
                    (sum(bundles[j]) - piece) * weights[i] / weights[j] for piece in bundles[j]
                ]
                ratios.append(min(quotient(rest, own) for rest in rests))
    return max(ratios)


def random_plays(count):
    """Yield instances with zeros, weights and supplies, and whole, split or withheld items."""
    rng = np.random.default_rng(26)
    for number in range(count):
        items = int(rng.integers(1, 10))
        agents = int(rng.integers(1, 7))
        values = rng.integers(0, 4, (items, agents)).astype(float)
        values[-1, ~values.any(axis=0)] = 1
        if number % 5 == 0:
            values *= 10.0 ** rng.integers(-30, 30, values.shape)
        shares = np.zeros_like(values)
        parts = (1, 1, 2, 8)[number % 4]
        for item in np.flatnonzero(values.any(axis=1)):
            odds = np.append(np.full(agents, 0.95 / agents), 0.05)
            shares[item] = rng.multinomial(parts, odds)[:-1] / parts
        weights = rng.integers(1, 4, agents) if number % 2 else None
        supplies = rng.integers(1, 4, items) if number % 3 == 0 else None
        yield Instance(values, supplies=supplies, weights=weights), shares


def equal_floats(values, utilities):
    return np.full(len(values), 1 / len(values))


def playback(instance, shares):
    rows = shares[instance.values.any(axis=1)]

    class Playback:
        played = 0

        def allocate(self, values, utilities):
            self.played += 1
            return rows[self.played - 1]

    return Playback


@pytest.mark.parametrize("spec", SPECS)
def test_it_agrees_with_a_brute_force_oracle(spec):
    objective = OBJECTIVES.make(spec)
    kinds = set()
    for instance, shares in random_plays(200):
        objective.weights = instance.weights
        truth = oracle(spec, instance, shares)
        ratio = objective.ratio(instance.worth, shares)
        assert ratio == (1 if truth == 1 else pytest.approx(float(truth), rel=1e-10))
        kinds.add("holds" if truth == 1 else "infinite" if truth == math.inf else "finite")
    assert kinds == {"holds", "finite", "infinite"}


@pytest.mark.parametrize("spec", SPECS)
def test_verify_proves_the_oracles_ratio_for_a_users_rule(spec):
    for instance, shares in random_plays(24):
        check = nashgym.verify(instance, playback(instance, shares), objective=spec)
        truth = oracle(spec, instance, shares)
        assert check.problems == []
        assert check.ratio <= truth
        assert check.ratio == pytest.approx(float(truth), rel=1e-10)


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("rule", ["uniform", equal_floats])
def test_equal_shares_have_exactly_one_whatever_the_rounding(spec, rule):
    for agents in (3, 7, 49):
        instance = Instance(np.random.default_rng(agents).random((5, agents)))
        check = nashgym.verify(instance, rule, objective=spec)
        assert (check.replay.ratio, check.ratio, check.problems) == (1, 1, [])


def test_the_rounding_of_a_long_stream_is_no_breach():
    instance = Instance(np.full((300_000, 3), 0.1))
    assert nashgym.replay(instance, "uniform", objective="fair-share").ratio == 1


@pytest.mark.parametrize(("spec", "ratio"), [("ef1", 1), ("prop1", 1), ("fair-share", math.inf)])
def test_the_loser_of_the_only_item_has_only_its_fair_share_breached(spec, ratio):
    check = nashgym.verify([[1, 1]], "pace", objective=spec)
    assert (check.replay.ratio, check.ratio, check.starved) == (ratio, ratio, [1])


def test_a_rest_far_below_the_best_item_still_counts():
    # Agent 2 has 1e-30. Without the first item, agent 1's bundle is worth 1e-20 to it.
    values = [[2, 1], [1, 1e-20], [0, 1e-30]]
    assert nashgym.replay(values, "utilitarian", objective="ef1").ratio == pytest.approx(1e10)


@pytest.mark.parametrize(("spec", "ratio"), [("ef1", math.inf), ("ef1:fed=true", 1)])
def test_fed_leaves_out_a_play_that_starves_an_agent(spec, ratio):
    check = nashgym.verify([[2, 1], [2, 1]], "utilitarian", objective=spec)
    assert (check.replay.ratio, check.ratio) == (ratio, ratio)


def test_search_climbs_below_one_but_records_one():
    match = make_match("proportional", agents=2, items=2, objective="fair-share")
    search = Search(match, Budget(evaluations=10), np.random.default_rng(0))
    # Each agent gets all of its total in the first, and 1/16 + 9/16 of it in the second.
    apart = [[1.0, 0.0], [0.0, 1.0]]
    nearer = [[0.25, 0.75], [0.75, 0.25]]
    assert search.offer(np.array(apart)) == 0
    assert np.exp(search.evaluate(np.array([nearer]))) == pytest.approx([0.8])
    assert (search.best, search.finds[-1].values.tolist()) == (0, nearer)


@pytest.mark.parametrize("power", [2, 2.02])
def test_search_finds_the_slight_breach_above_power_two_and_none_at_it(power):
    # On the items (x, 1) and (1 − x, 0), agent 1 gets 1 − x/(1 + x^p). It is least at this x.
    x = (power - 1) ** (-1 / power)
    worst = 0.5 / (1 - x / (1 + x**power))
    rule = f"power-proportional:power={power}"
    found = nashgym.attack(rule, agents=2, items=4, objective="fair-share", evaluations=40_000)
    assert found.verified
    assert found.ratio == (1 if power == 2 else pytest.approx(worst, abs=2e-6))


def test_pace_breaches_ef1_with_every_agent_fed():
    found = nashgym.attack("pace", "non-extreme", 2, 4, objective="ef1:fed=true", evaluations=2000)
    assert found.verified
    assert found.starved == []
    assert 1 < found.ratio == pytest.approx(oracle("ef1", found.instance, found.replay.shares))


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("reward", ["dense", "final"])
def test_the_env_pays_the_clamped_log_ratio(spec, reward):
    env = gym.make("nashgym/Adversary-v0", allocator="myopic-greedy", objective=spec, reward=reward)
    env.action_space.seed(0)
    for seed in range(4):
        env.reset(seed=seed)
        paid = sum(env.step(env.action_space.sample())[1] for _ in range(8))
        replay = nashgym.replay(env.unwrapped.instance, "myopic-greedy")
        assert paid == pytest.approx(math.log(oracle(spec, replay.instance, replay.shares)))


# `utilitarian` gives agent 1 the first three items. Agent 2 values them at 2, 4 and 3, and has 1.
GREEDY = [[5, 2], [5, 4], [5, 3], [0, 1]]


@pytest.mark.parametrize(
    ("spec", "weights", "indices", "words"),
    [
        (
            "ef1",
            [1, 1],
            (1, 0, 1),
            ["agent 2 envies agent 1", "at 1,", "at 9.", "item 2 ", "worth 5."],
        ),
        ("ef1", [2, 1], (1, 0, 1), ["scaled by 0.5", "at 4.5.", "worth 2.5."]),
        ("prop1", [1, 3], (1, 0, 1), ["agent 2 is due 7.5", "item 2 from agent 1", "only 5."]),
        ("prop1", [1, 1], (None, None, None), ["PROP1 holds"]),
        (
            "fair-share",
            [1, 1],
            (1, None, None),
            ["agent 2 is due 5 of its total of 10, and got 1."],
        ),
    ],
)
def test_a_finding_names_the_agents_the_item_and_the_amounts(spec, weights, indices, words):
    replay = nashgym.replay(GREEDY, "utilitarian", weights=weights)
    finding = OBJECTIVES.make(spec).finding(replay.instance, replay.shares)
    assert (finding.agent, finding.other, finding.item) == indices
    assert [text for text in words if text not in finding.sentence] == []


@pytest.mark.parametrize("study", [nashgym.replay, nashgym.verify])
def test_replay_and_verify_name_the_agents_of_a_breach(study):
    assert "agent 2 envies agent 1" in str(study(GREEDY, "utilitarian", objective="ef1"))
