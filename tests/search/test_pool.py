import math
from dataclasses import replace

import numpy as np
import pytest

from nashgym.adversaries.search.pool import Pool
from nashgym.adversaries.search.runtime import Budget
from nashgym.game.game import make_match


def with_a_cliff(values, utilities, edge=0.7):
    """Proportional, but most of an item is wasted just above the edge."""
    return values / values.sum() * (0.1 if edge < values[0] < 1.1 * edge else 1)


def match_at(edge):
    match = make_match(with_a_cliff, agents=2, items=2)
    return replace(match, allocator=match.allocator.with_parameters({"edge": edge}))


def alike(first):
    """Return an instance of two identical agents."""
    return np.array([[first, first], [1 - first, 1 - first]])


@pytest.fixture
def pool():
    pool = Pool(size=4, seed=0)
    pool.add(alike(0.71))
    return pool


def test_a_small_step_escapes_an_instance_as_it_stands(pool):
    assert pool.hardest(match_at(0.72)).log_ratio == pytest.approx(0, abs=1e-9)


def test_adapting_follows_a_threshold_that_has_moved(pool):
    """Just above the edge, identical agents lose 0.9 of 0.72 of their value."""
    found = pool.adapt(match_at(0.72), Budget(evaluations=300))
    assert math.exp(found.log_ratio) > 1 / (1 - 0.9 * 0.72)


def test_adapting_ends_once_the_ratio_is_enough(pool):
    pool.adapt(match_at(0.72), Budget(evaluations=5000), enough=math.log(2))
    assert pool.evaluations < 500


def test_the_instance_that_has_longest_been_easy_is_dropped(pool):
    pool.add(alike(0.5))
    pool.hardest(match_at(0.7))
    pool.add(alike(0.4))
    assert sorted(pool.instances[:, 0, 0]) == [0.4, 0.71]


def test_adapted_instances_do_not_crowd_out_a_full_searchs_find(pool):
    for first in (0.1, 0.2, 0.3):
        pool.add(alike(first), is_adapted=True)
    assert sorted(pool.instances[:, 0, 0]) == [0.2, 0.3, 0.71]
