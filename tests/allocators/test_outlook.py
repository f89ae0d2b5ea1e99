import numpy as np
import pytest

import nashgym
from nashgym import Instance
from tests.allocators.checks import GRADED, TWO_ITEMS, assert_bounds, assert_trace


def test_trace_of_the_plain_rule():
    """The rests are 1 and 3, so the bases are 1/2 and 3/2. Then they are the utilities."""
    assert_trace("outlook:hope=1,adapt=0,reserve=0", TWO_ITEMS, [[3 / 4, 1 / 4], [0, 1]])


def test_trace_of_the_adaptive_part():
    """A third and three fifths are left, in parts 5/14 and 9/14: the bases are 5/14 and 27/14."""
    assert_trace("outlook:hope=1,adapt=1,reserve=0", TWO_ITEMS, [[25 / 28, 3 / 28], [0, 1]])


def test_weights_set_the_reserve_and_the_filling():
    instance = Instance([[1, 1], [1, 0]], weights=[1, 3])
    # The bases are 1/8 + 1/4 and 3/8, and 1/2 is filled to the level 5/16.
    shares = [[1 / 8, 7 / 8], [5 / 8, 3 / 8]]
    assert_trace("outlook:hope=1,adapt=0,reserve=0.5", instance, shares)


@pytest.mark.parametrize("error", [1e-9, 1e9])
def test_a_wrong_prediction_starves_nobody(error):
    instance = Instance(np.ones((5, 3)), predictions=[5 * error, 5, 5])
    assert nashgym.replay(instance, "outlook").utilities.min() >= 0.02 * 5 / 3 - 1e-12
    assert nashgym.replay(instance, "outlook:reserve=0").starved == ([0] if error > 1 else [])


def test_it_claims_no_guarantee():
    assert_bounds("outlook", GRADED, [])


def test_search_finds_less_against_it_than_the_record_against_set_aside_greedy():
    found = nashgym.attack("outlook", evaluations=20_000)
    assert found.floor < found.ratio < 1.35
