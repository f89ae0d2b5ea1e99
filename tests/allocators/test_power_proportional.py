import pytest

import nashgym
from tests.allocators.checks import GRADED, TWO_ITEMS, assert_bounds, assert_trace


def test_trace():
    """Claims (2/3)² : (2/5)², and then (1/3)² : (3/5)²."""
    assert_trace("power-proportional", TWO_ITEMS, [[25 / 34, 9 / 34], [25 / 106, 81 / 106]])


def test_at_0_those_who_value_an_item_share_it():
    assert_trace("power-proportional:power=0", [[1, 9, 0], [0, 0, 1]], [[0.5, 0.5, 0], [0, 0, 1]])


def test_the_bound_is_for_two_agents_with_equal_totals():
    assert_bounds("power-proportional", GRADED, [("finite", 1 / 0.894)], "p-mean:p=1")
    assert_bounds("power-proportional", TWO_ITEMS, [], "p-mean:p=1")


@pytest.mark.parametrize(("power", "kept"), [(1, 0.82843), (2, 0.89411)])
def test_search_finds_the_published_worst_case(power, kept):
    """Gkatzelis, Psomas and Tan."""
    rule = f"power-proportional:power={power}"
    found = nashgym.attack(rule, agents=2, items=2, objective="p-mean:p=1", evaluations=10_000)
    assert 1 / found.ratio == pytest.approx(kept, abs=1e-5)
    assert not found.replay.bounds[0].exceeded
