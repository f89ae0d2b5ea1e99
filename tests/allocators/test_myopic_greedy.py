import math

import numpy as np
import pytest

import nashgym
from nashgym import Instance
from tests.allocators.checks import (
    BINARY,
    FIRST,
    GRADED,
    SECOND,
    TWO_ITEMS,
    assert_bounds,
    assert_trace,
    part_of_bound_reached,
)


def test_trace():
    """Utilities 1 and 1 make heights 1 and 1/3, which fill to 7/6."""
    assert_trace("myopic-greedy", TWO_ITEMS, [[1 / 2, 1 / 2], [1 / 6, 5 / 6]])


def test_the_bounds_that_apply():
    assert_bounds("myopic-greedy", GRADED, [("finite", 1 + math.log(2 * 3 * 4))], "utility-ratio")
    assert_bounds(
        "myopic-greedy", BINARY, [("finite", 1 + math.log(8)), ("finite", math.e * 2 / 2**0.5)]
    )


def test_search_stays_within_the_bounds():
    assert part_of_bound_reached("myopic-greedy", "non-extreme:epsilon=0.5", "utility-ratio") <= 1
    assert part_of_bound_reached("myopic-greedy", "impartial:ratio=2,binary=true") <= 1


def test_weights_and_supplies():
    """Item 1 splits 1 : 3. Item 2 is worth 2 to each: z = B·level − u/v gives level 3/8."""
    replay = nashgym.replay(
        Instance([[1, 1], [1, 1]], supplies=[1, 2], weights=[1, 3]), "myopic-greedy"
    )
    assert replay.allocation == pytest.approx(np.array([[1 / 4, 3 / 4], [1 / 2, 3 / 2]]))


def test_a_small_item_after_a_huge_one_is_split_whole():
    assert_trace("myopic-greedy", [[1e18, 1e18], [1, 1]], [[0.5, 0.5]] * 2)


def test_heights_beyond_the_float_range_keep_their_order():
    assert_trace(
        "myopic-greedy", [[1e300, 0], [0, 1e300], [1e-300, 2e-300]], [FIRST, SECOND, SECOND]
    )
