from nashgym import Instance
from tests.allocators.checks import (
    GRADED,
    assert_bounds,
    assert_trace,
)


def test_trace():
    """Seeds 1 and 2: bids 2 : 3/2, and then 1 : 3/2."""
    instance = Instance([[2, 3], [2, 3]], predictions=[4, 8])
    assert_trace("set-aside-pace", instance, [[3 / 4, 1 / 4], [1 / 4, 3 / 4]])


def test_the_bounds_that_apply():
    assert_bounds("set-aside-pace", GRADED, [("order only", None)])
