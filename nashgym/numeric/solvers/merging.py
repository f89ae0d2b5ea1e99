"""Runs of equal items and groups of equal agents, solved as one item and one agent each.

Structured instances are full of both, and their ties would otherwise cost a pivot each.
"""

from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Ints


class Merger(NamedTuple):
    runs: Ints  # the index of each run's first item
    groups: Ints  # the index of each group's first agent

    @classmethod
    def of(cls, worth: Floats) -> "Merger | None":
        """None unless merging at least halves the instance."""
        runs = np.flatnonzero(np.r_[True, (worth[1:] != worth[:-1]).any(axis=1)])
        groups = np.flatnonzero(np.r_[True, (worth[:, 1:] != worth[:, :-1]).any(axis=0)])
        return cls(runs, groups) if 2 * len(runs) * len(groups) <= worth.size else None

    def merge(self, worth: Floats, budgets: Floats) -> tuple[Floats, Floats]:
        lengths = np.diff(self.runs, append=len(worth))
        merged = worth[np.ix_(self.runs, self.groups)] * lengths[:, None]
        return np.ascontiguousarray(merged), np.add.reduceat(budgets, self.groups)

    def spread(
        self, shares: Floats, multipliers: Floats, budgets: Floats, items: int
    ) -> tuple[Floats, Floats]:
        """The merged solution, where a group's members divide its shares by their budgets."""
        lengths, sizes = np.diff(self.runs, append=items), np.diff(self.groups, append=len(budgets))
        parts = budgets / np.add.reduceat(budgets, self.groups).repeat(sizes)
        by_agent = shares.repeat(sizes, axis=1) * parts
        return by_agent.repeat(lengths, axis=0), multipliers.repeat(sizes)
