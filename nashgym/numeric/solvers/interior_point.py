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

_MAX_ITERATIONS = 200


class Demand(NamedTuple):
    """After a step dβ, the agents want the utilities `wanted - slope·dβ - joint (joint · dβ)`."""

    wanted: Floats
    slope: Floats
    joint: Floats
    log_cost: float  # the duality gap is ln(revenue) - log_cost


Market = Callable[[Floats, Floats], Demand]  # from multipliers and utilities


def nash_demand(budgets: Floats, beta: Floats, utilities: Floats) -> Demand:
    """Return the demand of the Eisenberg-Gale program, in which each agent spends its budget."""
    log_cost = budgets @ np.log(beta * utilities / budgets)
    return Demand(budgets / beta, utilities / beta, np.zeros_like(beta), float(log_cost))


def interior_point(values: Floats, market: Market, gap: float) -> tuple[Floats, Floats]:
    """Return shares and multipliers with about this duality gap, or the best that it reached."""
    v = np.array(values.T, order="C")
    agents, items = v.shape
    x = np.full_like(v, 1 / agents)
    beta = np.full(agents, 1.0)
    prices = v.max(axis=0)
    z = prices + prices.mean() - v
    dx, dz, weight, coupling, curvature = (np.zeros_like(v) for _ in range(5))
    utilities = np.empty(agents)
    no_extra = np.zeros(items)
    best = math.inf
    best_x = x.copy()
    best_beta = beta.copy()
    for _ in range(_MAX_ITERATIONS):
        mu, revenue = _linearise(v, x, z, beta, utilities, weight, coupling, curvature)
        with np.errstate(all="ignore"):  # a run that goes astray ends below, with its best
            demand = market(beta, utilities)
            reached = np.log(revenue) - demand.log_cost
        if reached < best:
            best = reached
            best_x[:] = x
            best_beta[:] = beta
        if best <= gap or not mu > 1e-30:
            break
        if agents <= items:
            matrix = coupling
            lower, inverse = _factor(matrix, curvature, weight, demand.slope, no_extra)
        else:
            matrix = coupling.T.copy()
            lower, inverse = _factor(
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
    given = np.zeros(items)
    prices = np.zeros(items)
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
    """Move x, z and β by one predictor and one corrector."""
    agents, items = v.shape
    dbeta = np.zeros(agents)
    dp = np.empty(items)
    # The joint term has rank one, so Sherman and Morrison's formula adds it to the factors.
    joint_beta = demand.joint.copy()
    joint_p = np.zeros(items)
    is_joint = demand.joint.any()
    if is_joint:
        _solve_system(matrix, lower, inverse, joint_beta, joint_p)
    centre = 0.0
    second_order = 0.0
    length = 0.0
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
        steepest = 0.0
        linear = 0.0
        quadratic = 0.0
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
        _back_substitute(matrix, lower, inverse, dbeta, dp)
    else:
        _back_substitute(matrix, lower, inverse, dp, dbeta)


@vectorised_kernel
def _factor(
    coupling: Floats,
    row_terms: Floats,
    column_terms: Floats,
    row_extra: Floats,
    column_extra: Floats,
) -> tuple[Floats, Floats]:
    """Return the Cholesky factor of the system with its columns eliminated, and 1 / c.

    The system is [[diag(r), -A], [-Aᵀ, diag(c)]]. Each pair adds a row term R to r and a column
    term C to c, with R·C = A². Rows are the shorter side, so inner loops run along the longer one.
    """
    rows, columns = coupling.shape
    # Near the optimum one term swamps its column, so the others are summed apart: c - C cancels.
    largest = np.zeros(columns)
    others = column_extra.copy()
    for r in range(rows):
        for c in range(columns):
            others[c] += min(largest[c], column_terms[r, c])
            largest[c] = max(largest[c], column_terms[r, c])
    inverse = np.empty(columns)
    scaled = np.empty(columns)
    for c in range(columns):
        inverse[c] = 1 / (largest[c] + others[c])
    lower = np.zeros((rows, rows))
    for r in range(rows):
        diagonal = row_extra[r]
        for c in range(columns):
            term = column_terms[r, c]
            rest = others[c] if term == largest[c] else others[c] + largest[c] - term
            diagonal += row_terms[r, c] * rest * inverse[c]
            scaled[c] = coupling[r, c] * inverse[c]
        pivot = diagonal
        for s in range(r):
            entry = 0.0
            for c in range(columns):
                entry -= scaled[c] * coupling[s, c]
            for k in range(s):
                entry -= lower[r, k] * lower[s, k]
            lower[r, s] = entry / lower[s, s]
            pivot -= lower[r, s] ** 2
        lower[r, r] = math.sqrt(max(pivot, 1e-15 * diagonal))
    return lower, inverse


@vectorised_kernel
def _back_substitute(
    coupling: Floats, lower: Floats, inverse: Floats, row_side: Floats, column_side: Floats
) -> None:
    """Overwrite the two right-hand sides with the solution."""
    rows, columns = coupling.shape
    for c in range(columns):
        column_side[c] *= inverse[c]
    for r in range(rows):
        entry = row_side[r]
        for c in range(columns):
            entry += coupling[r, c] * column_side[c]
        for k in range(r):
            entry -= lower[r, k] * row_side[k]
        row_side[r] = entry / lower[r, r]
    for r in range(rows - 1, -1, -1):
        row_side[r] /= lower[r, r]
        for k in range(r):
            row_side[k] -= lower[r, k] * row_side[r]
    for r in range(rows):
        for c in range(columns):
            column_side[c] += coupling[r, c] * row_side[r] * inverse[c]
