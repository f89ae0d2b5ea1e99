"""An instance as its positive values alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Ints

# Takes a number for each agent. Returns the derivative of Σ number·utility in each log value.
Pullback = Callable[[Floats], Floats]


class SparseValues(NamedTuple):
    """Entry k says that `agents[k]` values `items[k]` at `values[k]`. They are in item order."""

    items: Ints
    agents: Ints
    values: Floats
    starts: Ints  # item t has the entries from starts[t] up to starts[t + 1]
    shape: tuple[int, int]

    @classmethod
    def of(cls, dense: Floats) -> "SparseValues":
        items, agents = map(np.ascontiguousarray, np.nonzero(dense))
        starts = np.searchsorted(items, np.arange(len(dense) + 1))
        return cls(items, agents, dense[items, agents], starts, (len(dense), dense.shape[1]))

    @classmethod
    def side_by_side(cls, batch: Floats) -> "SparseValues":
        """Return a batch as one market, in which each instance has agents and items of its own."""
        count, items, agents = batch.shape
        stacked = cls.of(batch.reshape(count * items, agents))
        own_agents = stacked.agents + stacked.items // items * agents
        return stacked._replace(agents=own_agents, shape=(count * items, count * agents))

    def places(self, agents: int) -> Ints:
        """Return each entry's flat index in its batch, whose instances have so many `agents`."""
        return self.items * agents + self.agents % agents

    def dense(self) -> Floats:
        dense = np.zeros(self.shape)
        dense[self.items, self.agents] = self.values
        return dense

    def sum_by_agent(self, entries: Floats) -> Floats:
        return np.asarray(np.bincount(self.agents, entries, self.shape[1]), dtype=float)

    def sum_by_item(self, entries: Floats) -> Floats:
        return np.asarray(np.bincount(self.items, entries, self.shape[0]), dtype=float)
