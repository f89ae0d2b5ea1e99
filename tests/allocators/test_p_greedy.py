import numpy as np
import pytest

import nashgym
from tests.allocators.checks import TWO_ITEMS, assert_trace
from tests.support import random_instances


def test_trace():
    """The second item has widths 1 : 3 and heights 1 and 1/9, and fills only to 4/9."""
    assert_trace("p-greedy:p=0.5", TWO_ITEMS, [[0.5, 0.5], [0, 1]])


def test_an_irrational_split_is_enclosed():
    """At p = -1 a first item's shares go as 1/√v."""
    assert_trace("p-greedy:p=-1", [[1, 2]], [[2 - 2**0.5, 2**0.5 - 1]])
    check = nashgym.verify([[1, 2], [3, 1]], "p-greedy:p=-1")
    assert (check.passed, check.exact_play, check.enclosed) == (True, True, True)
    assert not nashgym.verify([[1, 2], [3, 1]], "p-greedy:p=0.5").enclosed


@pytest.mark.parametrize("p", [1, 0.5, -1, -50])
def test_it_is_optimal_on_one_item(p):
    instance = nashgym.Instance([[1, 2, 5]], weights=[3, 1, 2])
    replay = nashgym.replay(instance, f"p-greedy:p={p}", objective=f"p-mean:p={p}")
    assert replay.ratio == pytest.approx(1, abs=1e-9)


def test_at_0_it_is_myopic_greedy():
    for instance in random_instances(10, ("dense", "sparse")):
        ours, theirs = (
            nashgym.replay(instance, s).shares for s in ("p-greedy:p=0", "myopic-greedy")
        )
        assert np.allclose(ours, theirs, atol=1e-9)


def test_a_share_below_the_float_range_does_not_fail_a_mean_that_ignores_it():
    """The second agent's exact share is 1e-400, and the sum of utilities is 2 to within that."""
    check = nashgym.verify([[1, 1e-4], [1, 0]], "p-greedy:p=0.99", objective="p-mean:p=1")
    assert (check.passed, check.ratio) == (True, pytest.approx(1))


def test_a_power_beyond_any_precision_is_a_clear_error():
    with pytest.raises(nashgym.NashgymError, match="too small"):
        nashgym.verify([[2, 3], [3, 2]], "p-greedy:p=0.9999999999")
