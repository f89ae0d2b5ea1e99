"""One allocator's play on one instance, scored beside the optimum.

The other measures are the papers' (Azar et al. 2010, §1; Yang et al. 2024b, §3.2, §5.3, §8).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import Instance
from nashgym.game.randomness import Randomness, follows_seed, randomness_of
from nashgym.game.runs import ONE_RUN, Runs
from nashgym.game.scores import margin_of_mean, margin_of_mean_shares, mixed_log_ratios
from nashgym.numeric.solvers.optimum import Optimum, solve
from nashgym.objectives.base import LARGEST_LOG_RATIO, OBJECTIVES, Objective, Play
from nashgym.objectives.envy import best_bundles
from nashgym.objectives.nash import Nash, log_nash_ratio
from nashgym.usercode.objectives import UserObjective, has_optimum
from nashgym.usercode.rules import Rule

# Envy compares every pair of agents on every item.
_MOST_ENVY_WORK = 1e11
# An agent's own bundle, summed in another order, must not count as a better one.
_SUM_ROUNDING = 1e-12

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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScoredPlay:
    """The arrays of a `Replay`, which documents them, and the figures that follow from them."""

    instance: Instance
    allocator: str
    objective: str
    shares: Floats
    utilities: Floats
    optimum: Optimum
    hindsight: Hindsight
    log_ratio: float

    @property
    def ratio(self) -> float:
        return math.exp(self.log_ratio)

    @property
    def starved(self) -> list[int]:
        return _starved(self.utilities)

    @property
    def allocation(self) -> Floats:
        """The amount of each item that each agent got."""
        return self.shares * self.instance.supplies[:, None]

    @cached_property
    def kept(self) -> Floats:
        """Each agent's utility over its utility in hindsight; infinite if that is 0."""
        optimal = self.hindsight.utilities
        with np.errstate(all="ignore"):
            return np.where(optimal > 0, self.utilities / optimal, np.inf)

    @cached_property
    def measures(self) -> dict[str, float | None]:
        """Utility ratio, harmonic ratio, envy, proportionality, regret and spending."""
        return measures_of(batch_of(self), self.optimum.utilities)


def batch_of(scored: ScoredPlay) -> Play:
    """Return the play as a batch of one."""
    instance = scored.instance
    return Play(instance.worth[None], scored.shares[None], scored.utilities[None], instance.weights)


class Outcome:
    """A play that keeps its rule and its objective, `scorer`, and runs them again only on demand.

    Proofs and checks work on this. A user gets its data, as a `Replay`.
    """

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
        self.instance = instance
        self.rule = rule
        self.scorer = objective
        self.seed = seed
        self.runs = runs
        self.allocator = rule.spec
        self.objective = objective.spec
        self._played = runs.played_instance(rule, instance, seed)
        self._play = self._played.mean
        self.shares = self._play.shares[0]
        self.utilities = self._play.utilities[0]
        self.starved = _starved(self.utilities)
        self.optimum = optimum or solve(instance)
        if isinstance(objective, Nash) and not self.starved:  # spares a second solve
            found = log_nash_ratio(self.optimum.utilities, self.utilities, self._play.budgets)
            self.log_ratio = min(max(float(found), 0.0), LARGEST_LOG_RATIO)
        else:
            self.log_ratio = float(objective.log_ratios(self._play)[0])
        self.starved_fraction: float | None = None
        self.worst_run: Floats | None = None  # its shares, if each run is scored
        if runs.scores_each:
            logs = mixed_log_ratios(objective, self._played, self.log_ratio)
            self.worst_run = self._played.each.shares[logs.argmax()]
            self._fed_logs = logs[logs < np.inf]
            self.starved_fraction = 1 - len(self._fed_logs) / runs.count
            self.log_ratio = float(self._fed_logs.mean()) if len(self._fed_logs) else math.inf
        self.ratio = math.exp(self.log_ratio)

    @property
    def ratio_of_all(self) -> float:
        """The ratio with no run left out, which is unbounded if one starves an agent."""
        return math.inf if self.starved_fraction else self.ratio

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        """The 95% interval of the ratio, if that is a finite estimate."""
        if not self.runs.is_randomised or self.log_ratio == math.inf:
            return None
        if self.runs.scores_each:
            margin = margin_of_mean(self._fed_logs)
        else:
            margin = margin_of_mean_shares(self.scorer, self._played, self.log_ratio)
        least = -math.inf if isinstance(self.scorer, UserObjective) else 0.0
        high = self.log_ratio + margin
        low = max(self.log_ratio - margin, least)
        return math.exp(low), math.exp(high) if high <= LARGEST_LOG_RATIO else math.inf

    @cached_property
    def hindsight(self) -> Hindsight:
        """The objective's own optimum if it has one, and otherwise Nash's."""
        instance = self.instance
        if not has_optimum(self.scorer):
            shares = self.optimum.allocation / instance.supplies[:, None]
            return Hindsight(shares, self.optimum.utilities)
        shares = self.scorer.best_shares(instance.worth, instance.weights)
        return Hindsight(shares, (shares * instance.worth).sum(axis=0))

    @cached_property
    def randomness(self) -> Randomness:
        if self.runs.is_randomised:
            return Randomness.RANDOMISED
        return randomness_of(self._play, self.rule, self.seed + 1)

    @property
    def is_randomised(self) -> bool:
        """Whether another seed gives other shares."""
        return self.randomness is Randomness.RANDOMISED

    def repeats(self) -> bool:
        """Return False if another seed gives other shares, and these are those of a single run."""
        return self.runs.is_randomised or not self.is_randomised

    @cached_property
    def escapes_the_seed(self) -> bool:
        """Whether the same seed was seen to give other shares."""
        try:
            if self.rule.is_deterministic or not self.is_randomised:
                return False
            return not follows_seed(self._play, self.rule, self.seed, self.runs.count)
        except AllocatorError:  # a fault in a further run must not cost the result of this one
            return False


def _starved(utilities: Floats) -> list[int]:
    return [int(agent) for agent in np.flatnonzero(utilities == 0)]


def measures_of(play: Play, optimal: Floats) -> dict[str, float | None]:
    """Return the measures of a batch of one. Each is the worst-off agent's, or a mean."""
    worth = play.worth[0]
    utilities = play.utilities[0]
    budgets = play.budgets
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
    """Return how much more each agent values the `best` bundle than its own."""
    return np.where(best > utilities * (1 + _SUM_ROUNDING), best - utilities, 0)


def spending(play: Play) -> Floats:
    """Return what each agent pays for each item (items × agents) at its pacing multiplier B·t/U.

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
