"""Chains of simulated annealing that advance together, so that each step is one batch."""

from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.moves import mutate
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size
from nashgym.core.arrays import Floats, Ints
from nashgym.numeric.jit import kernel

# Wide batches save time but waste evaluations, so a small count of those gets narrow ones.
_BATCH_RANGE = (8, 64)
_LEAST_STEPS = 800

_STEP_DECADES = 3  # from a move that remakes a value to one that changes it by half a percent


@dataclass
class Population:
    values: Floats  # chains × items × agents
    scores: Floats
    duals: Floats  # each chain's dual values, which reject most children without a solve

    @classmethod
    def scored(cls, search: Search, values: Floats, focus: float = 0.0) -> "Population":
        duals = np.ones_like(values[:, 0])
        return cls(values, search.evaluate(values, duals=duals, focus=focus), duals)

    @classmethod
    def of_best(cls, search: Search) -> "Population":
        """Return one chain, which starts at the best find so far."""
        return cls.scored(search, search.finds[-1].values[None].copy())

    def take(self, chains: Ints) -> "Population":
        return Population(self.values[chains], self.scores[chains], self.duals[chains])

    def joined(self, other: "Population") -> "Population":
        return Population(
            values=np.concatenate([self.values, other.values]),
            scores=np.concatenate([self.scores, other.scores]),
            duals=np.concatenate([self.duals, other.duals]),
        )

    def ranking(self) -> Ints:
        """Return the chains' numbers, best first."""
        return np.argsort(-self.scores, kind="stable")

    def anneal(
        self,
        search: Search,
        end: float,
        hot: Floats,
        cold: float,
        decades: float = _STEP_DECADES,
        focus: float = 0.0,
    ) -> None:
        """Cool each chain from its own temperature in `hot` until `end` of the budget is spent."""
        chains = len(self.scores)
        least = np.clip((search.budget.evaluations or np.inf) / _LEAST_STEPS, *_BATCH_RANGE)
        tries = max(1, batch_size(search.match, int(least)) // chains)
        parents = np.arange(chains).repeat(tries)
        for progress in search.until(end):
            temperatures = hot * (cold / hot) ** progress
            # Drawing Metropolis' threshold first lets the scorer stop as soon as it is missed.
            slack = temperatures * search.rng.standard_exponential(chains)
            thresholds = (self.scores - slack)[parents]
            children = mutate(self.values, parents, float(decades), search.rng)
            duals = self.duals[parents]
            scores = search.evaluate(children, thresholds, duals, focus)
            _accept(
                values=self.values,
                scores=self.scores,
                duals=self.duals,
                parents=parents,
                thresholds=thresholds,
                children=children,
                child_scores=scores,
                child_duals=duals,
            )


@kernel
def _accept(
    values: Floats,
    scores: Floats,
    duals: Floats,
    parents: Ints,
    thresholds: Floats,
    children: Floats,
    child_scores: Floats,
    child_duals: Floats,
) -> None:
    """Move each chain to the best of its children that is above the threshold."""
    _, items, agents = values.shape
    moved = -1
    for child, chain in enumerate(parents):
        if child_scores[child] > (scores[chain] if moved == chain else thresholds[child]):
            moved = chain
            scores[chain] = child_scores[child]
            for i in range(agents):
                duals[chain, i] = child_duals[child, i]
                for t in range(items):
                    values[chain, t, i] = children[child, t, i]
