"""The allocation with the highest minimum utility: a linear program, solved by HiGHS."""

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import SolverError

MAX_GAP = 1e-6

_VALUES_AT_ONCE = 2000


def solve_egalitarian(worth: Floats) -> tuple[Floats, Floats]:
    """Return feasible shares within a relative 1e-6 of the best, and each agent's dual weight."""
    batch, items, agents = worth.shape
    if batch == 1 and items * agents > _VALUES_AT_ONCE:
        kinds, kind_of, counts = np.unique(
            worth[0], axis=0, return_inverse=True, return_counts=True
        )
        shares, weights = _solve_together((kinds * counts[:, None])[None])
        return shares[:, kind_of.ravel()], weights
    step = max(1, _VALUES_AT_ONCE // (items * agents))
    parts = [_solve_together(worth[first : first + step]) for first in range(0, batch, step)]
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def _solve_together(worth: Floats) -> tuple[Floats, Floats]:
    """Solve a batch as one program, because a call to HiGHS costs more than a small solve."""
    from scipy.optimize import linprog  # slow to import, and only this objective needs it
    from scipy.sparse import coo_array

    batch, items, agents = worth.shape
    # On this scale the optimum lies in [1/N, 1], so nobody needs more than 1/v of an item.
    # Measuring shares in that unit keeps every coefficient at most 1.
    with np.errstate(over="ignore"):
        values = np.minimum(worth / worth.sum(axis=1).min(axis=1)[:, None, None], 1e300)
    unit = 1 / np.maximum(values, 1)
    member, item, agent = pairs = np.nonzero(values)
    variables = np.arange(len(member))
    utility_rows = np.arange(batch * agents)
    entries = np.concatenate([-(values * unit)[pairs], unit[pairs], np.ones(batch * agents)])
    rows = [member * agents + agent, batch * agents + member * items + item, utility_rows]
    columns = [variables, variables, len(member) + utility_rows // agents]
    limits = np.repeat([0.0, 1.0], [batch * agents, batch * items])
    result = linprog(
        np.repeat([0.0, -1.0], [len(member), batch]),
        coo_array(
            (entries, (np.concatenate(rows), np.concatenate(columns))),
            shape=(len(limits), len(member) + batch),
        ),
        limits,
        bounds=(0, 2),
        method="highs-ipm" if len(member) > 20_000 else "highs",
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    if not result.success:
        raise SolverError(f"the max-min program failed: {result.message}")
    shares = np.zeros_like(worth)
    shares[pairs] = np.maximum(result.x[: len(member)], 0) * unit[pairs]
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1)
    duals = np.maximum(-result.ineqlin.marginals, 0)
    weights = duals[: batch * agents].reshape(batch, agents)
    prices = duals[batch * agents :].reshape(batch, items, 1)
    surplus = np.maximum(weights[:, None, :] * values - prices, 0) * unit
    bound = (prices.sum(axis=(1, 2)) + surplus.sum(axis=(1, 2))) / weights.sum(axis=1)
    gap = (bound / (shares * values).sum(axis=1).min(axis=1)).max() - 1
    if not gap <= MAX_GAP:
        raise SolverError(f"the max-min program reached a gap of {gap:.1e}, not {MAX_GAP:.0e}")
    return shares, weights + 1e-12
