"""Gradient ascent stays within each constraint, and a user's code gets the smaller game."""

import numpy as np
import pytest

import nashgym
from nashgym.adversaries.search.gradient_ascent import Climb
from nashgym.adversaries.search.gradient_source import GradientSource
from nashgym.adversaries.search.runtime import Budget, Search, legal_copy
from nashgym.constraints import Impartial
from nashgym.game.game import make_match


def climbed(constraint, weights=None):
    """Return the log ratio of a random start, and the search after a climb from it."""
    match = make_match("half-and-half:ratio=1", constraint, 6, 12, weights=weights)
    search = Search(match, Budget(evaluations=200), np.random.default_rng(0))
    start = legal_copy(match.game, search.rng.random((12, 6)))
    before = search.offer(start)
    Climb(GradientSource(search), start, step=0.1, sweep=0.0).advance(search, 0.99)
    return before, search


@pytest.mark.parametrize("weights", [None, [1, 1, 2, 2, 3, 3]])
@pytest.mark.parametrize(
    "constraint",
    ["impartial:ratio=1", "impartial:ratio=4", "predicted:over=2", "non-extreme:demand=0.2"],
)
def test_a_climb_gains_under_every_constraint(constraint, weights):
    before, search = climbed(constraint, weights)
    assert search.best > before + 0.1


def test_a_climb_under_impartiality_solves_nothing_between_its_ends(monkeypatch):
    calls = []
    project = Impartial.project
    monkeypatch.setattr(Impartial, "project", lambda *given: calls.append(1) or project(*given))
    climbed("impartial:ratio=4")
    assert len(calls) == 2  # the start, and the end


def test_a_users_rule_is_tried_in_a_smaller_game():
    sizes = set()

    def equal(values, utilities):
        sizes.add(len(values))
        return np.full(len(values), 1 / len(values))

    nashgym.attack(equal, agents=32, items=32, evaluations=60)
    assert sizes == {8, 32}


def test_a_rule_that_objects_to_a_smaller_game_is_attacked_in_its_own():
    def for_32_agents(values, utilities):
        return np.full(32, 1 / 32)

    found = nashgym.attack(for_32_agents, agents=32, items=32, evaluations=60)
    assert found.ratio == pytest.approx(32)  # as `diagonal` forces on equal shares
