import math

from tests.allocators.checks import (
    GRADED,
    TWO_ITEMS,
    assert_bounds,
    assert_trace,
    part_of_bound_reached,
)


def test_trace():
    """Bases 3/4 and 5/4 make heights 3/8 and 5/8, which fill to 3/4. Then 3/2 and 1/2."""
    assert_trace("set-aside-greedy", TWO_ITEMS, [[5 / 8, 3 / 8], [1 / 4, 3 / 4]])


def test_the_bounds_that_apply():
    assert_bounds(
        "set-aside-greedy", GRADED, [("finite", 2 * math.log(4)), ("disproved", math.log(4))]
    )
    printed = 2 * (math.log(4) + math.log(2) / 2)  # c = (4, 1) and d = (1, 2)
    wrong = GRADED.replace(predictions=[7, 7 / 8])
    assert_bounds("set-aside-greedy", wrong, [("finite", 2 * printed), ("disproved", printed)])
    assert_bounds("set-aside-greedy:reserve=0.4", GRADED, [])


def test_search_stays_within_the_bound():
    assert part_of_bound_reached("set-aside-greedy", "predicted:over=2,under=3") <= 1
