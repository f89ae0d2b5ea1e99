"""The best allocation in hindsight of one instance."""

from dataclasses import dataclass

import numpy as np

from nashgym.core.arrays import Floats, remembered
from nashgym.core.errors import require
from nashgym.core.instance import Instance
from nashgym.numeric.solvers.batch import solve_batch


@dataclass(frozen=True, eq=False)
class Optimum:
    """A feasible allocation whose log Nash welfare is within `gap` of the best.

    Attributes:
        utilities: each agent's utility.
        allocation: the amount of each item that each agent gets; a row sums to the item's
            supply, or to 0 if nobody values it.
        prices: of a unit of each item, with budgets (the weights) that sum to 1.
        log_welfare: the weighted mean of the log utilities.
        gap: the duality gap, at most 1e-9.
    """

    utilities: Floats
    allocation: Floats
    prices: Floats
    log_welfare: float
    gap: float

    @property
    def impartiality(self) -> float:
        """μ*: the largest optimal utility over the smallest."""
        return float(self.utilities.max()) / float(self.utilities.min())


@remembered
def budgets_of(weights: Floats) -> Floats:
    """Return the weights, scaled to sum to 1."""
    relative = weights / weights.max()
    return relative / relative.sum()


def solve(instance: Instance) -> Optimum:
    """Return the allocation of highest Nash welfare, or raise `SolverError` if uncertified.

    Args:
        instance: an `Instance`.
    """
    require(isinstance(instance, Instance), "solve takes an Instance; nashgym.load(...) makes one")
    worth = np.array(instance.worth)
    budgets = budgets_of(instance.weights)
    optima = solve_batch(worth[None], budgets)
    shares = optima.shares[0]
    utilities = optima.utilities[0]
    multipliers = optima.multipliers[0] / instance.totals
    # Items too small for the solver to see still go to their highest bidder.
    unseen = np.flatnonzero(shares @ np.ones(instance.agents) == 0)
    unseen = unseen[worth[unseen].any(axis=1)]
    if unseen.size:
        with np.errstate(divide="ignore"):
            shares[unseen, (np.log(worth[unseen]) + np.log(multipliers)).argmax(axis=1)] = 1
    buyers = shares.argmax(axis=1)
    prices = instance.values[np.arange(instance.items), buyers] * multipliers[buyers]
    shares *= instance.supplies[:, None]
    return Optimum(
        utilities, shares, prices, float(budgets @ np.log(utilities)), float(optima.gaps[0])
    )
