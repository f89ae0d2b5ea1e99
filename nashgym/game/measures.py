"""The papers' other measures of one allocation (Azar et al. 2010, §1; Yang et al. 2024b, §3.2,
§5.3, §8).
"""

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.objectives.base import OBJECTIVES, Play
from nashgym.objectives.envy import best_bundles

# Envy compares every pair of agents on every item.
_MOST_ENVY_WORK = 1e11

TITLES = {
    "utility_ratio": "utility ratio",
    "harmonic_ratio": "harmonic ratio",
    "envy": "envy",
    "additive_envy": "additive envy",
    "proportionality": "proportionality",
    "relative_regret": "relative regret",
    "spending_error": "spending error",
}


def measures_of(play: Play, optimal: Floats) -> dict[str, float | None]:
    """Of a batch of one. Each is that of the worst-off agent, unless it is a mean."""
    worth, utilities, budgets = play.worth[0], play.utilities[0], play.budgets
    best = best_bundles(play)[0] if worth.size * len(budgets) <= _MOST_ENVY_WORK else None
    with np.errstate(all="ignore"):
        envy = None if best is None else np.where(utilities > 0, best / utilities, np.inf).max()
        measures = {
            "utility_ratio": np.exp(OBJECTIVES.make("utility-ratio").log_ratios(play)[0]),
            "harmonic_ratio": 1 / (budgets @ (utilities / optimal)),
            "envy": envy,
            "additive_envy": None
            if best is None
            else additive_envy(best, utilities).max() / len(worth),
            "proportionality": (utilities / worth.sum(axis=0) / budgets).min(),
            "relative_regret": relative_regret(utilities, optimal).max(),
            "spending_error": np.abs(spending(play).mean(axis=0) / budgets - 1).max(),
        }
    return {name: None if value is None else float(value) for name, value in measures.items()}


def relative_regret(utilities: Floats, optimal: Floats) -> Floats:
    return np.maximum(1 - utilities / optimal, 0)


def additive_envy(best: Floats, utilities: Floats) -> Floats:
    """An agent's own bundle, summed in another order, must not count as a better one."""
    return np.where(best > utilities * (1 + 1e-12), best - utilities, 0)


def spending(play: Play) -> Floats:
    """What each agent pays for each item (items × agents) at its pacing multiplier B·t/U.

    An agent with no utility yet bids infinity; those first wins count as free.
    """
    gains = play.worth[0] * play.shares[0]
    before = np.zeros_like(gains)
    np.cumsum(gains[:-1], axis=0, out=before[1:])
    with np.errstate(over="ignore"):
        np.divide(gains, before, out=before, where=before > 0)
        before *= play.budgets
        before *= np.arange(len(gains))[:, None]
    return before
