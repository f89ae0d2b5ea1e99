"""CVXPY as the oracle of an objective's best value in hindsight."""

import cvxpy as cp
import pytest

import nashgym
from tests.support import random_instances


def assert_agrees_with_cvxpy(spec, goal, finish=float):
    """`goal(utilities, got, budgets)` is the concave expression to maximise."""
    for instance in random_instances(6, ("dense", "sparse")):
        replay = nashgym.replay(instance, "myopic-greedy", objective=spec)
        shares = cp.Variable(instance.values.shape, nonneg=True)
        utilities = cp.sum(cp.multiply(shares, instance.worth), axis=0)
        aim = goal(utilities, replay.utilities, instance.weights / instance.weights.sum())
        best = cp.Problem(cp.Maximize(aim), [cp.sum(shares, axis=1) <= 1]).solve(solver=cp.CLARABEL)
        assert replay.ratio == pytest.approx(finish(best), rel=1e-6)
