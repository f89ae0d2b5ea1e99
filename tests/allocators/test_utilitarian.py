from tests.allocators.checks import FIRST, GRADED, SECOND, TWO_ITEMS, assert_bounds, assert_trace


def test_trace():
    assert_trace("utilitarian", TWO_ITEMS, [FIRST, SECOND])


def test_the_bounds_that_apply():
    assert_bounds("utilitarian", GRADED, [])
