import random

import numpy as np
import pytest

from nashgym.adversaries.search.runtime import Budget
from nashgym.game.game import make_match
from nashgym.studies.breaches import search_for_breach
from nashgym.usercode.objectives import as_objective


def search(allocator, evaluations, agents=2, items=2):
    match = make_match(allocator, agents=agents, items=items)
    return search_for_breach(
        match, as_objective("fair-share"), Budget(evaluations=evaluations), seed=0
    )


@pytest.mark.parametrize(("power", "is_breached"), [(2, False), (2.02, True)])
def test_a_slight_breach_is_told_from_none(power, is_breached):
    """By Gkatzelis, Psomas and Tan, 2 is the highest power that keeps the fair share."""
    assert search(f"power-proportional:power={power}", 10_000).found is is_breached


def test_a_fair_coin_breaches_in_single_runs():
    def coin(values, utilities):
        return np.eye(2)[random.randrange(2)]

    match = make_match(coin, agents=2, items=2, score="each-run")
    assert search_for_breach(match, as_objective("fair-share"), Budget(evaluations=5), seed=0).found


def test_a_slight_breach_is_shown_with_its_digits():
    assert "the ratio is 1.0000" in str(found := search("power-proportional:power=2.02", 10_000))
    assert f"{found.ratio:.6f}" in str(found)


def test_a_rounded_constant_is_no_breach():
    """The float 1/3 is a hair less than a third."""
    assert not search(lambda values, utilities: np.full(3, 1 / 3), 100, agents=3).found


@pytest.mark.parametrize(("bias", "is_breached"), [(0.5, False), (0.7, True)])
def test_a_randomised_rule_breaches_only_beyond_its_noise(bias, is_breached):
    """A fair coin gives each agent half in the mean. With this bias, one gets 0.3."""

    def coin(values, utilities):
        return np.eye(2)[int(random.random() < bias)]

    assert search(coin, 30).found is is_breached
