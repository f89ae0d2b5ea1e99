import math

from tests.allocators.checks import (
    FIRST,
    GRADED,
    SECOND,
    assert_bounds,
    assert_trace,
    part_of_bound_reached,
)


def test_trace():
    """Bids 1 : 2, 1 : 4/3 and 1 : 4/7."""
    assert_trace("seeded-pace:seed=1", [[1, 2], [1, 4], [1, 4]], [SECOND, SECOND, FIRST])


def test_the_bounds_that_apply():
    bound = 5 + 2 * math.log(1.5) + 2 * math.log(3)
    assert_bounds("seeded-pace:seed=2", GRADED, [("finite", bound)], "utility-ratio:seed=2")
    assert_bounds("seeded-pace:seed=2", GRADED, [], "utility-ratio:seed=1")


def test_search_stays_within_the_bound():
    game = "non-extreme:epsilon=0.001", "utility-ratio:seed=0.5"
    assert part_of_bound_reached("seeded-pace:seed=0.5", *game) <= 1
