"""A primal-dual interior-point method, with Mehrotra's corrector, for a market's equilibrium.

With shares x, multipliers β, prices p and slacks z = p - β·v, it follows the path

    Σ_i x_it = 1,    u_i = the demand of i at β,    x_it z_it = μ → 0.

Arrays here are agents × items, so that the inner loops vectorise along the items.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.jit import vectorised_kernel
from nashgym.numeric.solvers.newton_system import back_substitute, factor

_MAX_ITERATIONS = 200


class Demand(NamedTuple):
    """After a step dβ, the agents want the utilities `wanted - slope·dβ - joint (joint · dβ)`."""

    wanted: Floats
    slope: Floats
    joint: Floats
    log_cost: float  # the duality gap is ln(revenue) - log_cost


Market = Callable[[Floats, Floats], Demand]  # from multipliers and utilities


def nash_demand(budgets: Floats, beta: Floats, utilities: Floats) -> Demand:
    """That of the Eisenberg-Gale program, in which each agent spends its budget."""
    log_cost = budgets @ np.log(beta * utilities / budgets)
    return Demand(budgets / beta, utilities / beta, np.zeros_like(beta), float(log_cost))


def interior_point(values: Floats, market: Market, gap: float) -> tuple[Floats, Floats]:
    """Shares (items × agents) and multipliers with about this duality gap, or the best reached."""
    v = np.array(values.T, order="C")
    agents, items = v.shape
    x = np.full_like(v, 1 / agents)
    beta = np.full(agents, 1.0)
    prices = v.max(axis=0)
    z = prices + prices.mean() - v
    dx, dz, weight, coupling, curvature = (np.zeros_like(v) for _ in range(5))
    utilities, no_extra = np.empty(agents), np.zeros(items)
    best, best_x, best_beta = math.inf, x.copy(), beta.copy()
    for _ in range(_MAX_ITERATIONS):
        mu, revenue = _linearise(v, x, z, beta, utilities, weight, coupling, curvature)
        with np.errstate(all="ignore"):  # a run that goes astray ends below, with its best
            demand = market(beta, utilities)
            reached = np.log(revenue) - demand.log_cost
        if reached < best:
            best, best_x[:], best_beta[:] = reached, x, beta
        if best <= gap or not mu > 1e-30:
            break
        if agents <= items:
            matrix = coupling
            lower, inverse = factor(matrix, curvature, weight, demand.slope, no_extra)
        else:
            matrix = coupling.T.copy()
            lower, inverse = factor(
                matrix, weight.T.copy(), curvature.T.copy(), no_extra, demand.slope
            )
        _step(v, x, z, beta, demand, utilities, weight, matrix, lower, inverse, mu, dx, dz)
    return np.array(best_x.T, order="C"), best_beta


@vectorised_kernel
def _linearise(
    v: Floats,
    x: Floats,
    z: Floats,
    beta: Floats,
    utilities: Floats,
    weight: Floats,
    coupling: Floats,
    curvature: Floats,
) -> tuple[float, float]:
    """Fill the Newton system's terms. Return the mean of x·z, and the sum of the highest bids."""
    agents, items = v.shape
    given, prices = np.zeros(items), np.zeros(items)
    for i in range(agents):
        for t in range(items):
            given[t] += x[i, t]
            prices[t] = max(prices[t], beta[i] * v[i, t])
    revenue = 0.0
    for t in range(items):
        revenue += prices[t]
        given[t] = 1 / given[t]
    products = 0.0
    for i in range(agents):
        utility = 0.0
        for t in range(items):
            x[i, t] *= given[t]  # rounding must not let the shares drift off the supply
            utility += x[i, t] * v[i, t]
            products += x[i, t] * z[i, t]
        for t in range(items):
            ratio = x[i, t] / z[i, t]
            weight[i, t] = ratio
            coupling[i, t] = ratio * v[i, t]
            curvature[i, t] = ratio * v[i, t] * v[i, t]
        utilities[i] = utility
    return products / (agents * items), revenue


@vectorised_kernel
def _step(
    v: Floats,
    x: Floats,
    z: Floats,
    beta: Floats,
    demand: Demand,
    utilities: Floats,
    weight: Floats,
    matrix: Floats,
    lower: Floats,
    inverse: Floats,
    mu: float,
    dx: Floats,
    dz: Floats,
) -> None:
    """One predictor and one corrector; moves x, z and β."""
    agents, items = v.shape
    dbeta, dp = np.zeros(agents), np.empty(items)
    # The joint term has rank one, so Sherman and Morrison's formula adds it to the factors.
    joint_beta, joint_p, is_joint = demand.joint.copy(), np.zeros(items), demand.joint.any()
    if is_joint:
        _solve_system(matrix, lower, inverse, joint_beta, joint_p)
    centre, second_order, length = 0.0, 0.0, 0.0
    for corrector in range(2):
        for t in range(items):
            dp[t] = 0.0
        for i in range(agents):
            gain = 0.0
            for t in range(items):
                push = (centre - second_order * dx[i, t] * dz[i, t]) / z[i, t] - x[i, t]
                dx[i, t] = push
                dp[t] += push
                gain += push * v[i, t]
            # No second-order term for β·u: with unequal weights it stalls one run in five.
            dbeta[i] = demand.wanted[i] - utilities[i] - gain
        _solve_system(matrix, lower, inverse, dbeta, dp)
        if is_joint:
            part = (demand.joint * dbeta).sum() / (1 + (demand.joint * joint_beta).sum())
            dbeta -= part * joint_beta
            dp -= part * joint_p
        steepest, linear, quadratic = 0.0, 0.0, 0.0
        for i in range(agents):
            for t in range(items):
                dz[i, t] = dp[t] - v[i, t] * dbeta[i]
                dx[i, t] -= weight[i, t] * dz[i, t]
                linear += dx[i, t] * z[i, t] + x[i, t] * dz[i, t]
                quadratic += dx[i, t] * dz[i, t]
            steepest = max(steepest, -dbeta[i] / beta[i])
            for t in range(items):
                if -dx[i, t] > steepest * x[i, t]:
                    steepest = -dx[i, t] / x[i, t]
                if -dz[i, t] > steepest * z[i, t]:
                    steepest = -dz[i, t] / z[i, t]
        if corrector:
            length = min(1.0, 0.99 / steepest)
        else:
            length = min(1.0, 1 / steepest)
            predicted = mu + length * (linear + length * quadratic) / (agents * items)
            centre = mu * min(1.0, max(predicted / mu, 0.0)) ** 3
            # After a short predictor its second-order term says little about a full step.
            second_order = 1.0 if length > 0.1 else length
    for i in range(agents):
        beta[i] += length * dbeta[i]
        for t in range(items):
            x[i, t] += length * dx[i, t]
            z[i, t] += length * dz[i, t]


@vectorised_kernel
def _solve_system(
    matrix: Floats, lower: Floats, inverse: Floats, dbeta: Floats, dp: Floats
) -> None:
    if len(dbeta) <= len(dp):
        back_substitute(matrix, lower, inverse, dbeta, dp)
    else:
        back_substitute(matrix, lower, inverse, dp, dbeta)
