"""What an objective is."""

import math
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Flags, Floats
from nashgym.core.parts import Part, optional
from nashgym.core.registry import Registry
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.rationals import Rational
from nashgym.numeric.solvers.optimum import budgets_of

# A larger ratio is reported as this one, which is still a lower bound and still a float.
LARGEST_LOG_RATIO = 709.0


class Play(NamedTuple):
    """What an allocator did on a batch of instances."""

    worth: Floats  # batch × items × agents
    shares: Floats  # batch × items × agents: fractions of each item
    utilities: Floats  # batch × agents
    weights: Floats
    predictions: Floats | None = None  # these two let a fault in an objective be repeated
    allocator: str | None = None

    @property
    def budgets(self) -> Floats:
        """The weights, summing to 1."""
        return budgets_of(self.weights)

    def repeated(self, times: int) -> "Play":
        """Return the batch with each member repeated."""
        return self._replace(
            worth=self.worth.repeat(times, axis=0),
            shares=self.shares.repeat(times, axis=0),
            utilities=self.utilities.repeat(times, axis=0),
            predictions=None
            if self.predictions is None
            else self.predictions.repeat(times, axis=0),
        )

    def select(self, members: Flags) -> "Play":
        if members.all():
            return self
        return Play(
            worth=self.worth.compress(members, axis=0),
            shares=self.shares.compress(members, axis=0),
            utilities=self.utilities.compress(members, axis=0),
            weights=self.weights,
            predictions=None if self.predictions is None else self.predictions[members],
            allocator=self.allocator,
        )


class Objective(Part):
    """Subclass this to pay the adversary another ratio. The constructor takes its parameters.

    Only `ratio` is required. The optional methods restate it in a faster or more exact form.

    Attributes:
        title: what the output calls the ratio.
        weights: the agents' weights, set before `ratio` runs.
        starvation_is_infinite: spares `measure` the instances in which an agent got nothing.
        power: the p of the p-mean welfare that is most like it, which gradient ascent climbs.
    """

    title = ""
    weights: Floats
    starvation_is_infinite = False
    power = 0.0

    def ratio(self, values: Floats, shares: Floats) -> float:
        """Return how badly `shares` did on `values`, as a positive or infinite number.

        Args:
            values: each agent's value for each whole item.
            shares: the allocator's fractions of each item.
        """
        worth = np.array(values[None], dtype=float)
        split = np.array(shares[None], dtype=float)
        play = Play(worth, split, (worth * split).sum(axis=1), self.weights)
        return math.exp(self.log_ratios(play)[0])

    def log_ratios(
        self, play: Play, floors: Floats | None = None, duals: Floats | None = None
    ) -> Floats:
        """Return a lower bound on each log ratio, or infinity where an agent starved.

        `duals` (batch × agents) are the dual values of similar instances, and are updated. A
        member that they show to be below its threshold gets minus infinity, and is not solved.

        Args:
            play: the values, shares and utilities of a batch of episodes.
            duals: the dual values of similar instances (batch × agents), to start from.
            floors: the thresholds, which are log ratios below which the answer does not matter.
        """
        batch = len(play.worth)
        fed = np.ones(batch, dtype=bool)
        if self.starvation_is_infinite and not play.utilities.all():
            fed = play.utilities.min(axis=1) > 0
        if duals is None:
            duals = np.ones_like(play.utilities)
        wanted = fed
        if floors is not None:
            wanted = fed & ~(self.upper_bounds(play, duals) < floors)
        scores = np.where(fed, -np.inf, np.inf)
        if wanted.any():
            updated = duals[wanted]
            found = self.measure(play.select(wanted), updated)
            scores[wanted] = np.minimum(np.maximum(found, 0.0), LARGEST_LOG_RATIO)
            duals[wanted] = updated
        return scores

    @optional
    def measure(self, play: Play, duals: Floats) -> Floats:
        """Return the log ratios of a batch in which nobody starved.

        Args:
            play: the values, shares and utilities of a batch of episodes.
            duals: the dual values of similar instances (batch × agents), to start from.
        """
        raise NotImplementedError("an Objective defines ratio(self, values, shares)")

    @optional
    def upper_bounds(self, play: Play, duals: Floats) -> Floats:
        """Return cheap bounds on the log ratios, which let a search skip `measure`.

        Args:
            play: the values, shares and utilities of a batch of episodes.
            duals: the dual values of similar instances (batch × agents), to start from.
        """
        return np.full(len(play.worth), np.inf)

    @optional
    def best_shares(self, worth: Floats, weights: Floats) -> Floats:
        """Return its optimum's fractions of each item, which replays show in place of Nash's.

        Args:
            worth: items × agents.
            weights: one for each agent.
        """
        raise NotImplementedError

    @optional
    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        """Return a rational that is at most the ratio. `optimal` has `best_shares`, or Nash's.

        Args:
            instance, play: the values and the play, as rationals.
            optimal: fractions of each item, as floats.
        """
        raise NotImplementedError


class WelfareRatio(Objective):
    """The best welfare in hindsight over the allocator's, which depends on the utilities alone."""

    def log_welfare(self, play: Play) -> Floats:
        """Return the logarithm of the allocator's welfare on each instance.

        Args:
            play: the values, shares and utilities of a batch of episodes.
        """
        raise NotImplementedError


OBJECTIVES: Registry[Objective] = Registry("objective", "nashgym.objectives")
