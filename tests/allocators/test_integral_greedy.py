from nashgym import Instance
from tests.allocators.checks import (
    BINARY,
    FIRST,
    SECOND,
    assert_bounds,
    assert_trace,
)


def test_trace():
    """ln 4 < 2 ln 2.2, where pace would compare 3 with 2.4."""
    instance = Instance([FIRST, SECOND, [3, 1.2]], weights=[1, 2])
    assert_trace("integral-greedy", instance, [FIRST, SECOND, SECOND])


def test_the_bounds_that_apply():
    assert_bounds("integral-greedy", BINARY, [("asymptotic", 2**0.5)])
