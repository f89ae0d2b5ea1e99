"""The certified optimum of p-mean welfare, M_p(u) = (Σ B u^p)^(1/p), for many instances.

For any multipliers β > 0, Hölder's inequality with q = p/(p − 1) gives

    OPT_p <= Σ_t max_i β_i v_ti / M_q(β/B).

The solver works on each agent's values over its total, and `levels` are ln β on that scale.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import SolverError
from nashgym.numeric.jit import kernel
from nashgym.numeric.means import log_mean, log_means
from nashgym.numeric.solvers.certificate import MAX_GAP
from nashgym.numeric.solvers.interior_point import Demand, interior_point
from nashgym.numeric.solvers.log_pivoting import log_pivot
from nashgym.numeric.solvers.pivoting import Forest, new_forest
from nashgym.numeric.solvers.screening import is_long, screen

# Pivoting that has not ended after this many pivots a node is cycling, and starts again.
_PIVOTS_A_NODE = 40
_RETRIES = 12
_SMALL = 2048  # values, up to which pivoting alone is used
# Floats cannot solve for a lower p, and its mean is within the gap of this one's.
_LOWEST_P = -1e12
# Shares and multipliers are kept this far above 0, within the float range.
_LEAST_SHARE = 1e-300
_DEEPEST = 600.0


class MeanOptima(NamedTuple):
    shares: Floats  # batch × items × agents: fractions of each item
    levels: Floats  # batch × agents
    log_welfare: Floats
    gaps: Floats


def solve_p_mean(
    worth: Floats, budgets: Floats, p: float, start: Floats | None = None
) -> MeanOptima:
    """Solve each member of `worth` (batch × items × agents) to a gap of 1e-9, or raise.

    `start` has the multipliers of similar instances. The welfare is that of feasible shares.
    """
    totals = worth.sum(axis=1)
    levels = np.zeros_like(totals) if start is None else np.log(start)
    optima = _solve(
        worth / totals[:, None], np.log(totals), budgets, max(float(p), _LOWEST_P), levels
    )
    if p < _LOWEST_P:
        optima.log_welfare[:] = log_means(np.log((optima.shares * worth).sum(axis=1)), budgets, p)
    return optima


def multipliers_of(levels: Floats) -> Floats:
    """Return the multipliers of these levels, relative to the largest and kept positive."""
    return np.exp(np.maximum(levels - levels.max(axis=-1, keepdims=True), -_DEEPEST))


@kernel
def log_welfare_bounds(worth: Floats, budgets: Floats, p: float, multipliers: Floats) -> Floats:
    """Return upper bounds on each ln OPT_p, from other instances' multipliers."""
    bounds = np.empty(len(worth))
    for b in range(len(worth)):
        totals = worth[b].sum(axis=0)
        levels = np.log(multipliers[b])
        scales = np.log(totals)
        bounds[b] = _dual_bound(worth[b] / totals, scales, budgets, p, levels)
    return bounds


def _solve(
    values: Floats, scales: Floats, budgets: Floats, p: float, levels: Floats, screens: bool = True
) -> MeanOptima:
    """Solve a batch in which `scales` has the logarithm of a factor on each agent's values."""
    batch, items, agents = values.shape
    optima = MeanOptima(
        np.empty_like(values), levels, np.full(batch, np.nan), np.full(batch, np.inf)
    )
    if screens and is_long(items, agents):
        for member in range(batch):
            _solve_screened(values[member], scales[member], budgets, p, optima, member)
    forest = new_forest(items, agents)
    rng = None
    shaken = values
    if items * agents > _SMALL:
        # Each tie costs a pivot over all items, so stop at the cost of the interior-point method.
        pivots = 30 + 4 * min(items, agents)
        _pivot_batch(values, values, scales, budgets, p, optima, pivots, forest)
        for member in np.flatnonzero(optima.gaps > MAX_GAP).tolist():
            _solve_from_inside(values[member], scales[member], budgets, p, optima, member)
    pivots = _PIVOTS_A_NODE * (items + agents)
    for _ in range(_RETRIES):
        _pivot_batch(shaken, values, scales, budgets, p, optima, pivots, forest)
        if optima.gaps.max() <= MAX_GAP:
            return optima
        # Pivoting can go round in circles among ties, and another start with none does not.
        rng = rng or np.random.default_rng(0)
        unsolved = optima.gaps > MAX_GAP
        optima.levels[unsolved] = rng.normal(size=(unsolved.sum(), agents))
        shaken = values * (1 + 2e-10 * rng.random(values.shape))
    raise SolverError(
        f"the p-mean optimum of a {items} × {agents} instance reached a duality gap of "
        f"{optima.gaps.max():.1e}, not {MAX_GAP:.0e}"
    )


def _solve_screened(
    values: Floats, scales: Floats, budgets: Floats, p: float, optima: MeanOptima, member: int
) -> None:
    levels = optima.levels[member]
    is_sample = True

    def solve_short(short: Floats, budgets: Floats) -> tuple[Floats, Floats]:
        nonlocal is_sample  # the later problems hold only close calls, which no sample settles
        totals = short.sum(axis=0)
        own = np.log(totals)
        scaled = (short / totals)[None], (scales + own)[None]
        solved = _solve(*scaled, budgets, p, (levels + own)[None], is_sample)
        is_sample = False
        levels[:] = solved.levels[0] - own
        return solved.shares[0], multipliers_of(levels)

    if screened := screen(values, budgets, solve_short):
        optima.shares[member] = screened[0]
        _certify(values, scales, budgets, p, optima, member)


def _solve_from_inside(
    values: Floats, scales: Floats, budgets: Floats, p: float, optima: MeanOptima, member: int
) -> None:
    market = partial(_demand, scales, budgets, p)
    optima.shares[member], multipliers = interior_point(values, market, MAX_GAP / 10)
    optima.levels[member] = np.log(np.maximum(multipliers, math.exp(-_DEEPEST)))
    _certify(values, scales, budgets, p, optima, member)


def _demand(scales: Floats, budgets: Floats, p: float, beta: Floats, utilities: Floats) -> Demand:
    """Return Newton's form of β ∝ B·u^(p − 1), solved for whichever side has the milder power."""
    gains = np.log(utilities) + scales
    costs = np.log(beta / budgets) - scales
    q = p / (p - 1)
    welfare = log_mean(gains, budgets, p)
    cost = log_mean(costs, budgets, q)
    slope = utilities / beta / (1 - p)
    if p >= 0:
        spent = budgets * np.exp(p * (gains - welfare)) * (beta @ utilities)
        wanted = utilities + (spent / beta - utilities) / (1 - p)
        return Demand(wanted, slope, np.zeros_like(beta), welfare + cost)
    wanted = budgets * np.exp(q * (costs - cost)) / beta  # what they spend sums to 1
    # The tangent alone would take the multiplier of an agent who has too much far below 0.
    slope += np.maximum(utilities - wanted, 0) / beta
    return Demand(wanted, slope, math.sqrt(q) * wanted, welfare + cost)


@kernel
def _pivot_batch(
    shaken: Floats,
    values: Floats,
    scales: Floats,
    budgets: Floats,
    p: float,
    optima: MeanOptima,
    pivots: int,
    forest: Forest,
) -> None:
    batch, items, _ = values.shape
    log_budgets = np.log(budgets)
    for b in range(batch):
        if optima.gaps[b] <= MAX_GAP:
            continue
        anchor = scales[b].max() if p > 0 else scales[b].min()
        if p < 0 and math.isfinite(optima.log_welfare[b]):
            anchor = optima.log_welfare[b]  # keeps the levels that matter small, and so precise
        weights = log_budgets + p * (scales[b] - anchor)
        levels = optima.levels[b]
        if p == 1:
            levels[:], optima.shares[b] = weights, 0.0
            for t in range(items):
                optima.shares[b, t, np.argmax(weights + np.log(values[b, t]))] = 1.0
        else:
            log_pivot(np.log(shaken[b]), weights, p, levels, optima.shares[b], pivots, forest)
        _certify(values[b], scales[b], budgets, p, optima, b)


@kernel
def _certify(
    values: Floats, scales: Floats, budgets: Floats, p: float, optima: MeanOptima, member: int
) -> None:
    """Make the member's shares feasible, and fill in its welfare and its gap."""
    items, agents = values.shape
    shares = optima.shares[member]
    utilities = np.zeros(agents)
    for t in range(items):
        given = 0.0
        for i in range(agents):
            shares[t, i] = shares[t, i] if shares[t, i] > 0 and values[t, i] > 0 else 0.0
            given += shares[t, i]
        for i in range(agents):
            if shares[t, i]:
                shares[t, i] /= given
                utilities[i] += shares[t, i] * values[t, i]
    for i in range(agents):
        if p <= 0 and utilities[i] < _LEAST_SHARE:  # its due is too small for a float
            shares[np.argmax(values[:, i]), i] = _LEAST_SHARE
            utilities[i] = _LEAST_SHARE * values[:, i].max()
    welfare = optima.log_welfare[member] = log_mean(np.log(utilities) + scales, budgets, p)
    gap = _dual_bound(values, scales, budgets, p, optima.levels[member]) - welfare
    optima.gaps[member] = max(gap, 0.0) if math.isfinite(gap) else np.inf


@kernel
def _dual_bound(values: Floats, scales: Floats, budgets: Floats, p: float, levels: Floats) -> float:
    levels = levels - levels.max()
    multipliers = np.exp(levels)
    revenue = 0.0
    for t in range(len(values)):
        price = 0.0
        for i in range(len(levels)):
            price = max(price, multipliers[i] * values[t, i])
        revenue += price
    costs = levels - scales - np.log(budgets)
    return math.log(revenue) - (costs.min() if p == 1 else log_mean(costs, budgets, p / (p - 1)))
