"""One allocator's play on one instance, scored beside the optimum.

The other measures are the papers' (Azar et al. 2010, §1; Yang et al. 2024b, §3.2, §5.3, §8).
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import Instance
from nashgym.game.randomness import Randomness, follows_seed, randomness_of
from nashgym.game.runs import ONE_RUN, Runs
from nashgym.numeric.solvers.optimum import Optimum, solve
from nashgym.objectives.base import LARGEST_LOG_RATIO, OBJECTIVES, Objective, Play
from nashgym.objectives.envy import best_bundles
from nashgym.objectives.nash import Nash, log_nash_ratio
from nashgym.usercode.objectives import has_optimum
from nashgym.usercode.rules import Rule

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


class Hindsight(NamedTuple):
    """The allocation that a play is shown beside."""

    shares: Floats
    utilities: Floats


class Outcome:
    """The numbers of a `Replay`, which documents them."""

    def __init__(
        self,
        instance: Instance,
        rule: Rule,
        objective: Objective,
        seed: int = 0,
        optimum: Optimum | None = None,
        *,
        runs: Runs = ONE_RUN,
    ) -> None:
        self.instance, self.allocator, self.objective = instance, rule.spec, objective.spec
        self._rule, self._objective, self._seed = rule, objective, seed
        self._runs = runs
        self._play = play = runs.play_instance(rule, instance, seed)
        self.shares, self.utilities = play.shares[0], play.utilities[0]
        self.starved: list[int] = np.flatnonzero(self.utilities == 0).tolist()
        self.optimum = optimum or solve(instance)
        if isinstance(objective, Nash) and not self.starved:  # spares a second solve
            found = log_nash_ratio(self.optimum.utilities, self.utilities, play.budgets)
            self.log_ratio = min(max(float(found), 0.0), LARGEST_LOG_RATIO)
        else:
            self.log_ratio = float(objective.log_ratios(play)[0])
        self.ratio = math.exp(self.log_ratio)

    @property
    def allocation(self) -> Floats:
        """The amount of each item that each agent got."""
        return self.shares * self.instance.supplies[:, None]

    @cached_property
    def hindsight(self) -> Hindsight:
        """The objective's own optimum if it has one, and otherwise Nash's."""
        instance, optimum = self.instance, self.optimum
        if not has_optimum(self._objective):
            return Hindsight(optimum.allocation / instance.supplies[:, None], optimum.utilities)
        shares = self._objective.best_shares(instance.worth, instance.weights)
        return Hindsight(shares, (shares * instance.worth).sum(axis=0))

    @cached_property
    def kept(self) -> Floats:
        """Each agent's utility over its utility in hindsight; infinite if that is 0."""
        optimal = self.hindsight.utilities
        with np.errstate(all="ignore"):
            return np.where(optimal > 0, self.utilities / optimal, np.inf)

    @cached_property
    def measures(self) -> dict[str, float | None]:
        """Utility ratio, harmonic ratio, envy, proportionality, regret and spending."""
        return measures_of(self._play, self.optimum.utilities)

    @property
    def is_randomised(self) -> bool:
        """Whether another seed gives other shares."""
        return self._randomness is Randomness.RANDOMISED

    def repeats(self) -> bool:
        """Return False if another seed gives other shares, and these are those of a single run."""
        return self._runs.is_randomised or not self.is_randomised

    @cached_property
    def _escapes_the_seed(self) -> bool:
        """Whether the same seed was seen to give other shares."""
        try:
            if self._rule.is_deterministic or not self.is_randomised:
                return False
            return not follows_seed(self._play, self._rule, self._seed, self._runs.count)
        except AllocatorError:  # a fault in a further run must not cost the result of this one
            return False

    @cached_property
    def _randomness(self) -> Randomness:
        if self._runs.is_randomised:
            return Randomness.RANDOMISED
        return randomness_of(self._play, self._rule, self._seed + 1)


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
