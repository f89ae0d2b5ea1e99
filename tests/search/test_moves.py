"""A move is tested by being in the table. Each runs as plain Python, which checks its indices."""

import numpy as np
import pytest

from nashgym.adversaries.search.moves import MOVES, Pick

each_move = pytest.mark.parametrize("move", MOVES, ids=lambda move: move.__name__)


def trials(move):
    """Yield random instances before and after `move`."""
    rng = np.random.default_rng(0)
    for _ in range(40):
        items, agents = rng.integers(1, 5, size=2).tolist()
        before = rng.random((items, agents)) * (rng.random((items, agents)) < 0.7)
        pick = Pick(
            item=int(rng.integers(items)),
            agent=int(rng.integers(agents)),
            other_item=int(rng.integers(items)),
            other_agent=int(rng.integers(agents)),
            factor=rng.lognormal(),
            item_draw=rng.random(),
            agent_draw=rng.random(),
        )
        after = before.copy()
        move.py_func(after, pick)
        yield before, after


@each_move
def test_a_move_keeps_values_finite_and_not_negative(move):
    assert all(((after >= 0) & (after < np.inf)).all() for _, after in trials(move))


@each_move
def test_a_move_changes_some_instance(move):
    assert any((before != after).any() for before, after in trials(move))
