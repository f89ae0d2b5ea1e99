import math

from tests.allocators.checks import (
    FIRST,
    GRADED,
    SECOND,
    assert_bounds,
    assert_trace,
)


def test_trace():
    """Clipped utilities (1, 1), (1/2, 1) and (1, 2)."""
    assert_trace(
        "constrained-pace:low=0.5,high=1", [[1, 2], [1, 3], [1, 1]], [SECOND, SECOND, FIRST]
    )


def test_the_bounds_that_apply():
    assert_bounds("constrained-pace", GRADED, [("asymptotic", (1 + 2 * math.log(4)) / (7 / 12))])
    assert_bounds("constrained-pace:low=0.5", GRADED, [])
