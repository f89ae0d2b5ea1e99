import cvxpy as cp
import numpy as np
import pytest

import nashgym
from nashgym import Instance
from nashgym.game.rules import make_game
from nashgym.objectives.base import OBJECTIVES
from tests.support import random_instances

SPECS = [*OBJECTIVES.built_in, "utility-ratio:seed=0.5"]


@pytest.mark.parametrize("instance", list(random_instances(6, ("dense", "sparse"))))
def test_linear_objectives_agree_with_cvxpy(instance):
    got = nashgym.replay(instance, "myopic-greedy").utilities
    shares, budgets = (
        cp.Variable(instance.values.shape, nonneg=True),
        instance.weights / instance.weights.sum(),
    )
    utilities = cp.sum(cp.multiply(shares, instance.worth), axis=0)
    for spec, goal in {
        "utility-ratio": (budgets / got) @ utilities,
        "utility-ratio:seed=2": (budgets / (got + 2)) @ (utilities + 2),
        "maxmin": cp.min(utilities) / got.min(),
    }.items():
        best = cp.Problem(cp.Maximize(goal), [cp.sum(shares, axis=1) <= 1]).solve(
            solver=cp.CLARABEL
        )
        assert nashgym.replay(instance, "myopic-greedy", objective=spec).ratio == pytest.approx(
            best, rel=1e-6
        )


def test_envy_is_weighted():
    # Utilitarian gives item 1 to agent 1 and item 2 to agent 2, who values them 3 and 2.
    for weights, envy in (([1, 1], 1.5), ([1, 2], 3), ([2, 1], 1)):
        instance = Instance([[4, 3], [1, 2]], weights=weights)
        assert nashgym.replay(instance, "utilitarian", objective="envy").ratio == pytest.approx(
            envy
        )


@pytest.mark.parametrize("spec", SPECS)
def test_exact_arithmetic_confirms_it_on_wild_values(spec):
    for instance in random_instances(28):
        assert nashgym.verify(instance, "uniform", objective=spec).problems == []


@pytest.mark.parametrize("spec", SPECS)
def test_hints_never_reject_what_is_above_the_floor(spec):
    game, rng = make_game("myopic-greedy", objective=spec), np.random.default_rng(0)
    play = game.play(rng.random((30, 8, 4)), rng)
    scores = game.objective.log_ratios(play)
    assert game.objective.log_ratios(play, scores - 1e-7, rng.random((30, 4))) == pytest.approx(
        scores
    )


def test_a_seed_keeps_a_starved_ratio_finite():
    replay = nashgym.replay([[1, 1], [1, 0]], "pace", objective="utility-ratio:seed=1")
    # Item 1 to agent 2 and item 2 to agent 1: the mean of 2/3 and 2/1.
    assert (replay.ratio, replay.starved) == (pytest.approx(4 / 3), [1])
