"""Search attacks a user's rule as it does a built-in one, and says so when it cannot."""

import math

import numpy as np
import pytest

import nashgym
from nashgym.adversaries.search.gradient_ascent import Climb
from nashgym.adversaries.search.gradient_source import GradientSource
from nashgym.adversaries.search.runtime import Budget, Search, legal_copy
from nashgym.game.game import make_match
from tests.search.plain_copies import COPIES
from tests.usercode import rules_of_users as users

CLIMBED = [spec for spec in COPIES if spec not in ("uniform", "rounded-greedy:ratio=4")]


def search_on(rule, evaluations=100, **game):
    match = make_match(rule, agents=6, items=12, **game)
    return Search(match, Budget(evaluations=evaluations), np.random.default_rng(0))


def climbed(search):
    start = legal_copy(search.game, np.random.default_rng(1).uniform(0.8, 1, search.game.shape))
    Climb(GradientSource(search), start, step=0.1, sweep=0.0).advance(search, 0.99)
    return search.best


@pytest.mark.parametrize("spec", COPIES)
def test_a_plain_copy_plays_as_the_built_in_does(spec):
    values = np.random.default_rng(0).random((8, 4))
    shares = nashgym.replay(values, COPIES[spec]).shares
    assert shares == pytest.approx(nashgym.replay(values, spec).shares)


@pytest.mark.parametrize("spec", CLIMBED)
def test_a_climb_on_a_plain_copy_gets_as_high_as_on_the_built_in(spec):
    assert climbed(search_on(COPIES[spec])) >= 0.97 * climbed(search_on(spec)) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "built_in"),
    [*((COPIES[spec], spec) for spec in CLIMBED), ("p-greedy:p=0", "myopic-greedy")],
)
def test_an_attack_on_a_plain_copy_finds_what_it_does_on_the_built_in(rule, built_in):
    found, known = (
        nashgym.attack(each, agents=12, items=24, evaluations=2500, seed=0, jobs=1).ratio
        for each in (rule, built_in)
    )
    assert math.log(found) >= 0.97 * math.log(known)


@pytest.mark.parametrize(
    "game",
    [
        {"constraint": "free"},
        {"constraint": "predicted:over=2,under=3", "weights": range(1, 7)},
        {"constraint": "impartial:ratio=4"},
        {"constraint": "non-extreme:epsilon=0.1,demand=0.25"},
        {"constraint": lambda values, history: np.minimum(values, 0.1)},
    ],
)
def test_a_users_rule_has_a_gradient_in_every_game(game):
    assert GradientSource(search_on(users.Hopeful, **game)).is_available


def to_the_highest_bid(values, utilities):
    return 0.5 / len(values) + 0.5 * np.eye(len(values))[np.argmax(values / (utilities + 0.1))]


@pytest.mark.parametrize("rule", [to_the_highest_bid, "pace", "uniform"])
def test_shares_that_move_only_in_steps_are_not_climbed_and_need_no_note(rule):
    search = search_on(rule)
    assert (GradientSource(search).is_available, search.notes) == (False, [])


def by_a_solver(values, utilities):
    return np.linalg.solve(np.eye(len(values)) * values.sum(), values)


def test_an_attack_goes_on_without_a_gradient_and_names_the_line():
    found = nashgym.attack(by_a_solver, agents=6, items=12, evaluations=300, jobs=1)
    (note,) = (note for note in found.notes if "without a gradient" in note)
    assert "np.linalg.solve(np.eye" in note
    assert found.ratio > 1.2


def test_a_branch_that_cannot_be_followed_ends_only_that_climb():
    def by_a_solver_later(values, utilities):
        rule = by_a_solver if values.max() > 0.12 else users.squares
        return rule(values, utilities)

    search = search_on(by_a_solver_later)
    assert climbed(search) > 0
    (note,) = search.notes
    assert "no gradient on some instances" in note
