import cvxpy as cp

from tests.objectives.checks import assert_agrees_with_cvxpy


def test_it_agrees_with_cvxpy():
    assert_agrees_with_cvxpy("maxmin", lambda u, got, b: cp.min(u) / got.min())
