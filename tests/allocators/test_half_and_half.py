import math

from tests.allocators.checks import (
    BINARY,
    GRADED,
    assert_bounds,
    assert_trace,
    part_of_bound_reached,
)


def test_trace():
    """At item 2, 5 has been seen: bases 5/8 + 1/2 and 5/8, heights 3/8 and 5/8."""
    assert_trace("half-and-half:ratio=1", [[1, 0], [3, 1]], [[3 / 4, 1 / 4], [5 / 8, 3 / 8]])


def test_the_bounds_that_apply():
    assert_bounds("half-and-half:ratio=2", GRADED, [("finite", 4 * math.log(4 * 4 * 8))])
    assert_bounds("half-and-half:ratio=1", BINARY, [])
    assert_bounds(
        "half-and-half", [[1, 3]], [("finite", 4 * math.log(4 * 16 * 8) * 4 * math.pi**2 / 6)]
    )


def test_search_stays_within_the_bound():
    assert part_of_bound_reached("half-and-half:ratio=4", "balanced:ratio=4") <= 1
