import pytest

from tests.allocators.checks import (
    GRADED,
    TWO_ITEMS,
    assert_bounds,
    assert_trace,
    part_of_bound_reached,
)


def test_trace():
    assert_trace("uniform", TWO_ITEMS, [[1 / 2, 1 / 2]] * 2)


def test_the_bounds_that_apply():
    assert_bounds("uniform", GRADED, [("finite", 2)])


def test_search_meets_the_bound_and_cannot_pass_it():
    assert part_of_bound_reached("uniform", "free") == pytest.approx(1)
