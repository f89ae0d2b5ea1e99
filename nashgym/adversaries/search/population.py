"""Chains of simulated annealing that advance together, so that each step is one batch."""

from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.moves import mutate
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size
from nashgym.core.arrays import Floats, Ints
from nashgym.numeric.jit import kernel

_BATCH_RANGE = (8, 64)
_LEAST_STEPS = 800


@dataclass
class Population:
    values: Floats  # chains × items × agents
    scores: Floats
    duals: Floats  # each chain's dual values, which reject most children without a solve

    @classmethod
    def scored(cls, search: Search, values: Floats, focus: float = 0.0) -> "Population":
        duals = np.ones_like(values[:, 0])
        return cls(values, search.evaluate(values, duals=duals, focus=focus), duals)

    def take(self, chains: Ints) -> "Population":
        return Population(self.values[chains], self.scores[chains], self.duals[chains])

    def joined(self, other: "Population") -> "Population":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Population(*(np.concatenate(pair) for pair in pairs))

    def ranking(self) -> Ints:
        return np.argsort(-self.scores, kind="stable")

    def anneal(
        self,
        search: Search,
        end: float,
        hot: Floats,
        cold: float,
        decades: float = 3,
        focus: float = 0.0,
    ) -> None:
        """Cool each chain from its own temperature in `hot` until `end` of the budget is spent."""
        chains = len(self.scores)
        # Wide batches save time but waste evaluations, so a small count of those gets narrow ones.
        least = np.clip((search.budget.evaluations or np.inf) / _LEAST_STEPS, *_BATCH_RANGE)
        tries = max(1, batch_size(search.match, int(least)) // chains)
        parents = np.arange(chains).repeat(tries)
        for progress in search.until(end):
            temperatures = hot * (cold / hot) ** progress
            # Drawing Metropolis' threshold first lets the scorer stop as soon as it is missed.
            floors = (self.scores - temperatures * search.rng.standard_exponential(chains))[parents]
            children, duals = (
                mutate(self.values, parents, float(decades), search.rng),
                self.duals[parents],
            )
            scores = search.evaluate(children, floors, duals, focus)
            _accept(self.values, self.scores, self.duals, parents, floors, children, scores, duals)


@kernel
def _accept(
    values: Floats,
    scores: Floats,
    duals: Floats,
    parents: Ints,
    floors: Floats,
    children: Floats,
    child_scores: Floats,
    child_duals: Floats,
) -> None:
    """Each chain moves to the best of its children that is above the floor."""
    _, items, agents = values.shape
    moved = -1
    for child, chain in enumerate(parents):
        if child_scores[child] > (scores[chain] if moved == chain else floors[child]):
            moved, scores[chain] = chain, child_scores[child]
            for i in range(agents):
                duals[chain, i] = child_duals[child, i]
                for t in range(items):
                    values[chain, t, i] = children[child, t, i]
