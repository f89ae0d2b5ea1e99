"""What an objective is."""

from typing import NamedTuple

import numpy as np

from nashgym.arrays import Flags, Floats
from nashgym.registry import Component, Registry

# A larger ratio is reported as this one, which is still a lower bound and still a float.
LARGEST_LOG_RATIO = 709.0


class Play(NamedTuple):
    """What an allocator did on a batch of instances."""

    worth: Floats  # batch × items × agents
    shares: Floats  # batch × items × agents: fractions of each item
    utilities: Floats  # batch × agents
    budgets: Floats  # the weights, summing to 1

    def select(self, members: Flags) -> "Play":
        if members.all():
            return self
        worth, shares, utilities = (array.compress(members, axis=0) for array in self[:3])
        return Play(worth, shares, utilities, self.budgets)


class Objective(Component):
    title = ""
    starvation_is_infinite = True

    def log_ratios(
        self, play: Play, floors: Floats | None = None, hints: Floats | None = None
    ) -> Floats:
        """A lower bound on each log ratio; infinity where an agent starved.

        `hints` (batch × agents) are the dual values of similar instances, and are updated. A
        member that they show to be below its floor gets minus infinity, and is not solved.
        """
        batch = len(play.worth)
        fed = np.ones(batch, dtype=bool)
        if self.starvation_is_infinite and not play.utilities.all():
            fed = play.utilities.min(axis=1) > 0
        if hints is None:
            hints = np.ones_like(play.utilities)
        wanted = fed
        if floors is not None:
            wanted = fed & ~(self.upper_bounds(play, hints) < floors)
        scores = np.where(fed, -np.inf, np.inf)
        if wanted.any():
            duals = hints[wanted]
            found = self.measure(play.select(wanted), duals)
            scores[wanted] = np.minimum(np.maximum(found, 0.0), LARGEST_LOG_RATIO)
            hints[wanted] = duals
        return scores

    def measure(self, play: Play, hints: Floats) -> Floats:
        """The log ratios of members in which nobody starved."""
        raise NotImplementedError

    def upper_bounds(self, play: Play, hints: Floats) -> Floats:
        return np.full(len(play.worth), np.inf)


OBJECTIVES: Registry[Objective] = Registry("objective", "nashgym.objectives")
