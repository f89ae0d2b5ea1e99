import pytest

import nashgym
from tests.objectives.checks import assert_agrees_with_cvxpy


@pytest.mark.parametrize("seed", [0, 2])
def test_it_agrees_with_cvxpy(seed):
    assert_agrees_with_cvxpy(
        f"utility-ratio:seed={seed}", lambda u, got, b: (b / (got + seed)) @ (u + seed)
    )


def test_a_seed_keeps_a_starved_ratio_finite():
    replay = nashgym.replay([[1, 1], [1, 0]], "pace", objective="utility-ratio:seed=1")
    # Item 1 to agent 2 and item 2 to agent 1: the mean of 2/3 and 2/1.
    assert (replay.ratio, replay.starved) == (pytest.approx(4 / 3), [1])
