"""These are other ways to solve for Nash and p-mean welfare, to measure ours against."""

import warnings

import cvxpy as cp
import numpy as np

from nashgym.core.arrays import Floats

ROUNDS_PER_CHECK = 20  # so that checking the gap adds little to the rival's time
LEAST_BID = 1e-200  # denormal bids would slow the rival unfairly


def cvxpy_solve(worth: Floats, budgets: Floats, p: float = 0) -> tuple[Floats | None, float]:
    """Return the shares, or None if it failed, and the seconds that Clarabel itself took."""
    shares = cp.Variable(worth.shape, nonneg=True)
    utilities = cp.sum(cp.multiply(shares, worth), axis=0)
    welfare = budgets @ (cp.power(utilities, p) / p if p else cp.log(utilities))
    problem = cp.Problem(cp.Maximize(welfare), [cp.sum(shares, axis=1) <= 1])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None, np.nan
    return shares.value, problem.solver_stats.solve_time


def proportional_response(worth: Floats, budgets: Floats, gap: float) -> Floats:
    """Each agent bids its budget in proportion to what each item last gave it."""
    bids = worth / worth.sum(axis=0) * budgets
    while True:
        for _ in range(ROUNDS_PER_CHECK):
            gains = worth * bids / bids.sum(axis=1, keepdims=True)
            utilities = gains.sum(axis=0)
            bids = gains * (budgets / utilities) + LEAST_BID
        if np.log((worth * (budgets / utilities)).max(axis=1).sum()) <= gap:
            return utilities
