"""Scaling, and the duality bound that every answer must pass.

With budgets B that sum to 1 and any multipliers β > 0,

    log OPT <= Σ_i B_i ln(B_i / β_i) + ln Σ_t max_i β_i v_ti.

The solvers work on values divided by each agent's total, where β_i lies in [B_i, 1].
"""

import math

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.jit import kernel

MAX_GAP = 1e-9

# A smaller part of an agent's total cannot move a sum of doubles, but can overflow a quotient.
_NEGLIGIBLE = 1e-100


@kernel
def normalise(worth: Floats, values: Floats, totals: Floats) -> None:
    """Fill `totals`, and `values` with `worth` over each agent's total."""
    items, agents = worth.shape
    for i in range(agents):
        totals[i] = 0.0
    for t in range(items):
        for i in range(agents):
            totals[i] += worth[t, i]
    for t in range(items):
        for i in range(agents):
            value = worth[t, i] / totals[i]
            values[t, i] = value if value > _NEGLIGIBLE else 0.0


@kernel
def log_bound(values: Floats, budgets: Floats, multipliers: Floats, utilities: Floats) -> float:
    """Return an upper bound on log(optimal welfare / the welfare of `utilities`)."""
    items, agents = values.shape
    revenue = 0.0
    for t in range(items):
        price = 0.0
        for i in range(agents):
            price = max(price, multipliers[i] * values[t, i])
        revenue += price
    bound = math.log(revenue)
    for i in range(agents):
        bound += budgets[i] * math.log(budgets[i] / (multipliers[i] * utilities[i]))
    return bound


@kernel
def certify(
    values: Floats, budgets: Floats, multipliers: Floats, shares: Floats, utilities: Floats
) -> float:
    """Make each item's `shares` sum to 1, fill `utilities`, and return the duality gap."""
    items, agents = values.shape
    for i in range(agents):
        utilities[i] = 0.0
    for t in range(items):
        given = 0.0
        for i in range(agents):
            if not (shares[t, i] > 0 and values[t, i] > 0):
                shares[t, i] = 0.0
            given += shares[t, i]
        if given > 0:
            for i in range(agents):
                if given != 1:
                    shares[t, i] /= given
                utilities[i] += shares[t, i] * values[t, i]
    gap = log_bound(values, budgets, multipliers, utilities)
    return np.inf if math.isnan(gap) else max(gap, 0.0)


@kernel
def log_ratio_bounds(
    worth: Floats, budgets: Floats, multipliers: Floats, utilities: Floats
) -> Floats:
    """Return `log_bound` for a batch of unscaled instances, from other instances' multipliers."""
    batch, items, agents = worth.shape
    bounds = np.empty(batch)
    scaled = np.empty(agents)
    for b in range(batch):
        scaled[:] = 0.0
        for t in range(items):
            for i in range(agents):
                scaled[i] += worth[b, t, i]
        for i in range(agents):
            scaled[i] = multipliers[b, i] / scaled[i]
        bounds[b] = log_bound(worth[b], budgets, scaled, utilities[b])
    return bounds
