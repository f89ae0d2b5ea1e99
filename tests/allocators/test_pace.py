import math

from tests.allocators.checks import (
    BINARY,
    FIRST,
    GRADED,
    SECOND,
    assert_bounds,
    assert_trace,
)


def test_trace():
    """Bids ∞ : ∞, 5 : ∞, 2 : 3 and 1 : 1."""
    assert_trace("pace", [[1, 1], [5, 1], [2, 3], [1, 4]], [FIRST, SECOND, SECOND, FIRST])


def test_the_bounds_that_apply():
    assert_bounds("pace", GRADED, [("asymptotic", 1 + 2 * math.log(4))], "envy")
    assert_bounds("pace", BINARY, [("asymptotic", 2**0.5)])


def test_bids_beyond_the_float_range_keep_their_order():
    assert_trace("pace", [[1e300, 0], [0, 1e300], [1e-300, 2e-300]], [FIRST, SECOND, SECOND])
