"""The habits of code that was written for floats cost no proof, and settle no tie."""

import math

import numpy as np
import pytest

import nashgym
from tests.usercode import rules_of_users as users

INSTANCES = {
    "with zeros": [[0.3, 0, 0.2], [0.1, 0.7, 0.45], [0, 0, 0], [0, 0.1, 0], [0.6, 0.2, 0.35]],
    "with equal agents": np.full((4, 3), 0.25),
}


@pytest.mark.parametrize("instance", INSTANCES)
@pytest.mark.parametrize("name", users.RULES)
def test_a_rule_with_any_habits_is_proved(name, instance):
    check = nashgym.verify(INSTANCES[instance], users.RULES[name])
    assert (check.passed, check.exact_play) == (True, True), str(check)


def test_the_proved_ratio_is_the_one_worked_by_hand():
    """The shares are 1/3 and 2/3, and then 2/3 and 1/3. Each has 3, and could have had 4."""

    def by_roots(values, utilities):
        shares = np.zeros(2)
        for agent in range(2):
            shares[agent] = math.exp(math.log(float(values[agent])) / 2)
        return shares / shares.sum()

    bound = nashgym.verify([[1, 4], [4, 1]], by_roots).lower_bound
    assert 0 <= 4 - 3 * bound < 1e-10


def to_the_poorest(utilities, among):
    shares = np.zeros(len(utilities))
    shares[min(among, key=lambda agent: float(utilities[agent]))] = 1
    return shares


def test_a_tie_that_rounding_settles_in_floats_is_reported():
    """Both agents have 1 + 2⁻⁵² after four items, but floats lose the second agent's crumbs."""
    crumb = 2.0**-53
    values = [[1 + 2 * crumb, 0], [0, 1], [0, crumb], [0, crumb], [1, 1], [1e6, 0]]
    check = nashgym.verify(values, lambda v, u: to_the_poorest(u, np.flatnonzero(v)))
    assert (check.passed, check.exact_play, check.disagreement) == (False, True, 4)


def test_a_tie_that_a_float_written_into_an_array_settles_is_not_proved():
    """Agents 1 and 2 both have 2, but with the float 1/3 the second seems to have less."""

    def thirds_then_to_the_poorest(values, utilities):
        if values.all():
            return np.full(3, 1 / 3)
        return to_the_poorest(utilities, np.flatnonzero(values))

    values = [[3, 6, 3], [1, 0, 0], [100, 100, 0], [0, 1e6, 0]]
    assert not nashgym.verify(values, thirds_then_to_the_poorest).passed


@pytest.mark.parametrize("log", [np.log, math.log])
def test_a_tie_between_logarithms_is_left_unproved(log):
    """ln 6 = ln 2 + ln 3, which neither intervals nor a rounded constant may settle."""

    def by_a_threshold(values, utilities):
        first = log(values[0]) >= log(2) + log(3)
        return np.array([0.75, 0.25] if first else [0.25, 0.75])

    check = nashgym.verify([[6, 1], [1, 1]], by_a_threshold)
    assert not check.exact_play
    assert "too close to tell apart" in str(check)


def test_no_proof_rests_on_a_copy_that_plays_otherwise():
    def by_type(values, utilities):
        shares = np.zeros(2)
        shares[:] = [0.5, 0.5] if type(float(values[0])) is type(0.5) else [0.99, 0.01]  # noqa: UP003
        return shares

    check = nashgym.verify([[1, 1], [1, 1]], by_type)
    assert (check.exact_play, check.ratio) == (False, pytest.approx(1))
    assert "does not play as it does in floats" in str(check)


def test_rounding_that_is_part_of_the_rule_is_not_played_exactly():
    def in_single_precision(values, utilities):
        return users.normalised(values.astype(np.float32).astype(float))

    assert not nashgym.verify([[0.1, 0.2], [0.3, 0.1]], in_single_precision).exact_play
