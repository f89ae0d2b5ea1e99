import cvxpy as cp
import numpy as np

from tests.objectives.checks import assert_agrees_with_cvxpy


def test_it_agrees_with_cvxpy():
    assert_agrees_with_cvxpy("nash", lambda u, got, b: b @ (cp.log(u) - np.log(got)), np.exp)
