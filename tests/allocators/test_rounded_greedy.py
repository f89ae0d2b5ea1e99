import nashgym
from tests.allocators.checks import (
    FIRST,
    GRADED,
    SECOND,
    assert_bounds,
    assert_trace,
)


def test_trace():
    """Sub-items (2, 0) and (1, 1) leave 1 and 1/2. Then (2, 2) levels them; (1, 1) is halved."""
    assert_trace("rounded-greedy:ratio=4", [[4, 1], [4, 4]], [[1 / 2, 1 / 2], [3 / 8, 5 / 8]])


def test_the_bounds_that_apply():
    assert_bounds("rounded-greedy:ratio=4", GRADED, [("order only", None)])


def test_it_does_not_invent_a_tie_among_faint_sub_items():
    """Agent 2 needs every one of the 512 sub-items to catch up with agent 1."""
    shares = nashgym.replay([[1, 0], [1, 1]], f"rounded-greedy:ratio={2.0**512}").shares
    assert shares.tolist() == [FIRST, SECOND]
