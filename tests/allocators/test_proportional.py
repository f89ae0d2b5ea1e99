import pytest

import nashgym
from tests.allocators.checks import (
    GRADED,
    TWO_ITEMS,
    assert_bounds,
    assert_trace,
    part_of_bound_reached,
)
from tests.support import random_instances


def test_trace():
    """Claims 2/3 : 2/5, and then 1/3 : 3/5."""
    assert_trace("proportional", TWO_ITEMS, [[5 / 8, 3 / 8], [5 / 14, 9 / 14]])


def test_the_bounds_that_apply():
    assert_bounds("proportional", GRADED, [("finite", 2)])
    assert_bounds("proportional", GRADED.replace(predictions=[1, 1]), [])


def test_search_stays_within_the_bound():
    """Banerjee et al. 2022, Ex 1 reaches (√3 + 1)/2 of N = 3."""
    assert 0.455 < part_of_bound_reached("proportional", "balanced:ratio=1") <= 1


def test_it_gives_each_agent_its_part():
    """Banerjee et al. 2022, Thm 5, which identical agents meet exactly."""
    parts = [
        nashgym.replay(i, "proportional").measures["proportionality"]
        for i in random_instances(50, extras=False)
    ]
    assert min(parts) == pytest.approx(1, abs=1e-12)
