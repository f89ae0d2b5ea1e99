"""Search finds the thresholds of an auction, and the steps of a divisible rule, by asking it."""

import math

import numpy as np
import pytest

import nashgym
from nashgym.adversaries.search.plans import values_of
from nashgym.adversaries.search.probes import market_of
from nashgym.adversaries.search.runtime import Budget, Search
from nashgym.adversaries.search.steps import Stairs, steps_of
from nashgym.adversaries.search.thresholds import Planner
from nashgym.game.game import make_match

DEMANDING = "non-extreme:epsilon=0.1,demand=0.25"


def sold(bids):
    return np.eye(len(bids))[np.argmax(bids)]


def root_auction(values, utilities):
    return sold(values / np.sqrt(utilities + 0.001))


def additive_auction(values, utilities):
    return sold(np.where(values > 0, values - 0.3 * utilities, -np.inf))


def in_fifths(values, utilities):
    claims = np.floor(5 * values) + 1
    return claims / claims.sum()


def richest_is_passed_over(values, utilities):
    claims = values * np.where(utilities > values, 0.1, 1)
    return claims / claims.sum()


@pytest.mark.parametrize("rule", ["pace", "integral-greedy", "seeded-pace", root_auction])
def test_a_rule_that_gives_out_whole_items_is_seen_to(rule):
    assert market_of(make_match(rule, DEMANDING, 4, 16)).prize == 1


def test_the_part_that_is_set_aside_is_told_from_the_prize():
    # Yang et al. 2024b, Alg 3: half of each item is shared equally.
    market = market_of(make_match("set-aside-pace", DEMANDING, 4, 16))
    assert (market.prize, *market.reserved) == pytest.approx((1 / 2, *[1 / 8] * 4))


@pytest.mark.parametrize("rule", ["uniform", "proportional", "myopic-greedy", in_fifths])
def test_a_divisible_rule_is_not_taken_for_an_auction(rule):
    assert market_of(make_match(rule, DEMANDING, 4, 16)) is None


def planned(rule, **game):
    """Return the instance of the best plan that a short search for one makes."""
    match = make_match(rule, DEMANDING, 3, 24, **game)
    search = Search(match, Budget(evaluations=8000), np.random.default_rng(0))
    planner = Planner(market_of(match))
    planner.learn(search)
    planner.advance(search, 0.8)
    return values_of(planner.auction, planner.chains[0].plan)


@pytest.mark.parametrize(
    ("rule", "threshold"),
    [
        # The loser's value at which the two bids, as each rule states them, are equal.
        (
            root_auction,
            lambda value, winner, loser: value * np.sqrt((loser + 0.001) / (winner + 0.001)),
        ),
        (additive_auction, lambda value, winner, loser: value + 0.3 * (loser - winner)),
    ],
)
def test_the_losers_of_a_plan_are_just_under_their_thresholds(rule, threshold):
    values = planned(rule)
    utilities = np.zeros(3)
    gaps = []
    for row in values:
        shares = rule(row, utilities)
        winner = shares.argmax()
        is_free = (shares == 0) & (row > 0) & (row < 1)
        gaps += list((threshold(row[winner], utilities[winner], utilities) - row)[is_free])
        utilities += shares * row
    assert 0 < np.median(gaps) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "game"),
    [
        ("pace", {}),
        ("integral-greedy", {"weights": [1, 2, 3, 1, 2, 3]}),
        ("set-aside-pace", {"predictions": "exact"}),
        (root_auction, {"objective": "p-mean:p=-1"}),
    ],
)
def test_auto_beats_annealing_on_an_auction_with_a_find_that_verifies(rule, game):
    found, annealed = (
        nashgym.attack(rule, DEMANDING, 6, 64, adversary=method, evaluations=6000, **game)
        for method in ("auto", "anneal")
    )
    assert found.verified
    assert math.log(found.ratio) > 1.05 * math.log(annealed.ratio)


def test_the_steps_of_rounded_greedy_are_parts_of_the_largest_value():
    # Huang et al. 2023, Alg 4: sub-item j goes to those within 2^-j of the largest.
    steps = steps_of(make_match("rounded-greedy:ratio=8", "impartial:ratio=8", 4, 8))
    assert steps.are_relative
    assert steps.edges == pytest.approx([1 / 8, 1 / 4, 1 / 2])


def test_the_steps_of_a_rule_that_rounds_values_are_absolute():
    steps = steps_of(make_match(in_fifths, DEMANDING, 4, 8))
    assert not steps.are_relative
    assert steps.edges == pytest.approx([0.2, 0.4, 0.6])


@pytest.mark.parametrize("rule", ["myopic-greedy", "outlook", richest_is_passed_over])
def test_a_kink_or_a_jump_that_moves_with_the_past_is_no_step(rule):
    assert steps_of(make_match(rule, agents=4, items=8)) is None


def test_no_change_of_stairs_makes_a_value_negative_or_alters_the_parent():
    rng = np.random.default_rng(0)
    values = rng.random((6, 4))
    stairs = Stairs(values.copy(), steps_of(make_match(in_fifths, DEMANDING, 4, 6)))
    assert min(stairs.varied(rng).instance.min() for _ in range(300)) >= 0
    assert (stairs.instance == values).all()
