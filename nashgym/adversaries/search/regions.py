"""A climb keeps track of the hindsight optimum, and stays near the legal instances."""

import numpy as np

from nashgym.adversaries.search.runtime import LARGEST, SMALLEST
from nashgym.constraints.base import OptimumLimits, Ranges
from nashgym.core.arrays import Floats, Ints
from nashgym.core.parts import offers
from nashgym.game.game import Game
from nashgym.numeric.jit import kernel
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.numeric.sparse import SparseValues

FIRST_RESPONSES = 20  # to find the optimum; after that, one a step keeps up with it
_REVIVAL = 1e-9  # a share that has died out must be able to come back
_LEAST_FOR_A_POWER = 1e-200  # keeps a negative power of a utility of zero finite

# A step stays near the legal instances, and the scorer repairs what is left.
_LOWEST = 10 * SMALLEST
_HIGHEST = LARGEST / 10
_AT_THE_MOST = 1e-7  # a total within this part of its upper bound is held by it
_AT_THE_LEAST = 1e4 * _AT_THE_MOST
_ABOVE_THE_LEAST = _AT_THE_MOST / 2  # so that rounding leaves a total legal
_AT_A_BOUND = 1e-3  # a value within this part of a bound is held by it
_RESCALINGS = 3  # each may push more values to a bound


@kernel
def respond(
    starts: Ints,
    agents: Ints,
    values: Floats,
    budgets: Floats,
    p: float,
    shares: Floats,
    rounds: int,
) -> Floats:
    """Move `shares` towards the optimum by proportional response, and return the utilities."""
    utilities = np.zeros(len(budgets))
    for k in range(len(values)):
        utilities[agents[k]] += shares[k] * values[k]
    damping = 1 / (1 - min(p, 0.0))  # below 0, a full step would overshoot
    bids = values**damping if p < 0 else values
    for _ in range(rounds):
        multipliers = budgets**damping * (utilities + _LEAST_FOR_A_POWER) ** ((p - 1) * damping)
        utilities = np.zeros(len(budgets))
        for t in range(len(starts) - 1):
            price = 0.0
            for k in range(starts[t], starts[t + 1]):
                shares[k] = (shares[k] + _REVIVAL) * bids[k] * multipliers[agents[k]]
                price += shares[k]
            for k in range(starts[t], starts[t + 1]):
                shares[k] /= price
                utilities[agents[k]] += shares[k] * values[k]
    return utilities


def region_of(game: Game) -> "_Region":
    """Return the cheapest way to stay near the legal instances that the constraint offers."""
    constraint = getattr(game.constraint, "own", game.constraint)
    if offers(constraint, "ranges"):
        return _RangedRegion(game, constraint.ranges(game.items))
    if offers(constraint, "optimum_limits"):
        return _ImpartialRegion(game, constraint.optimum_limits())
    return _Region(game)


class _Region:
    """The legal instances of one climb. This one projects each step as the scorer would.

    A stream may have several instances side by side.
    """

    def __init__(self, game: Game) -> None:
        self.game = game

    def within(self, stream: SparseValues) -> SparseValues:
        """Return `stream` moved into the constraint, with the same entries."""
        places = stream.places(self.game.agents)
        batch = np.zeros((stream.shape[0] // self.game.items, *self.game.shape))
        batch.ravel()[places] = np.clip(stream.values, _LOWEST, _HIGHEST)
        self.game.project(batch)
        return stream._replace(values=np.maximum(batch.ravel()[places], _LOWEST))

    def along(self, stream: SparseValues, slope: Floats) -> Floats:
        """Return `slope`, in log values, without the part that would leave the constraint."""
        return slope


class _RangedRegion(_Region):
    """Each agent's total, and each positive value, lies in a range."""

    def __init__(self, game: Game, ranges: Ranges) -> None:
        super().__init__(game)
        self.ranges = ranges

    def within(self, stream: SparseValues) -> SparseValues:
        values = np.clip(stream.values, _LOWEST, _HIGHEST)
        (least, most), (low, high) = self.ranges
        is_bounded = low > 0 or high < np.inf
        # Values at a bound cannot take their part of a change in the total, so the others must.
        for _ in range(_RESCALINGS if is_bounded else 1):
            values = np.clip(values, low, high) if is_bounded else values
            totals = stream.sum_by_agent(values)
            wanted = np.clip(totals, least * (1 + _ABOVE_THE_LEAST), most)
            free = stream.sum_by_agent(values * (values < high)) if is_bounded else totals
            factors = np.where(free > 0, (wanted - (totals - free)) / free, 1)
            values = np.clip(values * factors[stream.agents], max(low, _LOWEST), high)
        return stream._replace(values=values)

    def along(self, stream: SparseValues, slope: Floats) -> Floats:
        (least, most), (low, high) = self.ranges
        values = stream.values
        totals = stream.sum_by_agent(values)
        push = stream.sum_by_agent(slope)
        free = totals
        if low > 0 or high < np.inf:
            inside = (values > low * (1 + _AT_A_BOUND)) & (values < high * (1 - _AT_A_BOUND))
            push = stream.sum_by_agent(slope * inside)
            free = stream.sum_by_agent(values * inside)
        at_the_most = totals > most * (1 - _AT_THE_MOST)
        at_the_least = totals < least * (1 + _AT_THE_LEAST)
        blocked = np.where(push > 0, at_the_most, at_the_least)
        prices = np.where(blocked & (free > 0), push / free, 0)
        return np.asarray(slope - values * prices[stream.agents])


class _ImpartialRegion(_Region):
    """The Nash optimum's utilities lie within a factor of each other.

    Scaling an agent scales its optimal utility and leaves the optimal shares alone. So those
    utilities are held as totals are, with shares that proportional response keeps up to date.
    """

    def __init__(self, game: Game, limits: OptimumLimits) -> None:
        super().__init__(game)
        self.limits = limits
        self.shares = np.empty(0)
        self.optimal = np.empty(0)

    def within(self, stream: SparseValues) -> SparseValues:
        values = np.clip(stream.values, _LOWEST, _HIGHEST)
        if self.limits.binary:  # scaling an agent would part equal values, so the scorer repairs
            return stream._replace(values=values)
        is_first = not len(self.shares)
        if is_first:
            self.shares = np.ones(len(values))
        optimal = respond(
            starts=stream.starts,
            agents=stream.agents,
            values=values,
            budgets=np.resize(budgets_of(self.game.weights), stream.shape[1]),
            p=0.0,
            shares=self.shares,
            rounds=FIRST_RESPONSES if is_first else 1,
        )
        lowest, highest = self._extremes(optimal)
        least = np.sqrt(lowest) * np.sqrt(highest / self.limits.ratio)
        self.optimal = np.clip(optimal, least, least * self.limits.ratio)
        values = values * (self.optimal / optimal)[stream.agents]
        return stream._replace(values=np.clip(values, _LOWEST, _HIGHEST))

    def along(self, stream: SparseValues, slope: Floats) -> Floats:
        if self.limits.binary:  # an item's values move together
            return stream.sum_by_item(slope)[stream.items]
        push = stream.sum_by_agent(slope)
        room = self.limits.ratio * (1 - _AT_A_BOUND)
        lowest, highest = self._extremes(self.optimal)
        at_the_most = self.optimal >= room * lowest
        at_the_least = self.optimal * room <= highest
        blocked = np.where(push > 0, at_the_most, at_the_least)
        prices = np.where(blocked, push / self.optimal, 0)
        return np.asarray(slope - self.shares * stream.values * prices[stream.agents])

    def _extremes(self, utilities: Floats) -> tuple[Floats, Floats]:
        """Return, for each agent, the least and the greatest utility in its instance."""
        agents = self.game.agents
        rows = utilities.reshape(-1, agents)
        return rows.min(axis=1).repeat(agents), rows.max(axis=1).repeat(agents)
