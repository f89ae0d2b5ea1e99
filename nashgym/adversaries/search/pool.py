"""A pool of hard instances follows an allocator whose parameters change.

A hard instance often sits on one of the rule's thresholds, so that the smallest change of a
parameter escapes it. The pool therefore judges a rule only after searching on from what it holds.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from nashgym.adversaries.search.annealing import polish
from nashgym.adversaries.search.auto import SMALL
from nashgym.adversaries.search.gradient_ascent import Climb
from nashgym.adversaries.search.gradient_source import GradientSource
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.runtime import Budget, Find, Search, SearchOver
from nashgym.adversaries.search.sampling import batch_size
from nashgym.adversaries.search.successive_halving import race
from nashgym.core.arrays import Flags, Floats
from nashgym.game.game import Match
from nashgym.usercode.seeds import seeded_globals

THE_POOL = "the pool"  # what its finds are credited to

_FIRST_FEW = 4  # are played alone, since they are the likeliest to be hard again
_MORE_RUNS = 8  # times a search's, for a randomised rule, since search fits the noise of its own

# Adapting a small game shakes several instances, and anneals half as many in each stage.
_CHAINS = (2, 6)
_EVALUATIONS_A_CHAIN = 300  # with fewer, none would get back to its peak
_SHAKING_END = 0.2  # of the budget
_STAGE_ENDS = (0.5, 0.7, 0.9)  # the rest is for the polish
_SHAKES = 8  # in a batch
_SHAKE_DECADES = (-2, -0.4)  # in log value; no one width suits every change of the parameters
_HOT_DECADES = (-4, -2.5)  # in log ratio, over the agents; cool, so that each keeps its structure
_COLD = 1e-5

# Adapting a large game climbs the gradient from a few.
_CLIMBS = 3
_CLIMBS_END = 0.8
_STEP_DECADES = (-2.2, -1.2)  # in log value; short, since each starts near a peak


@dataclass(eq=False)
class _Member:
    values: Floats
    is_adapted: bool


class Pool:
    """The hard instances of one game. Each method takes a match in that game.

    Half of the places are for the finds of full searches, so that adapted copies of one instance
    cannot crowd out the other kinds. When a half is full, its easiest goes: the one that has gone
    longest without being the hardest for any rule.

    Attributes:
        evaluations: those that it has made.
    """

    def __init__(self, size: int, seed: int) -> None:
        self._size = size
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._members: list[_Member] = []  # the last to have been the hardest comes first
        self.evaluations = 0

    @property
    def instances(self) -> Floats:
        """A copy of the instances, as one batch."""
        return np.array([member.values for member in self._members])

    @property
    def are_adapted(self) -> Flags:
        """For each instance, whether it is in the half for those that were only adapted."""
        return np.array([member.is_adapted for member in self._members])

    def add(self, values: Floats, *, is_adapted: bool = False) -> None:
        """Add the find of a full search, or an instance that was only adapted."""
        known = (member for member in self._members if np.array_equal(member.values, values))
        member = next(known, None) or _Member(np.array(values), is_adapted)
        member.is_adapted &= is_adapted
        self._members = [member, *(other for other in self._members if other is not member)]
        alike = [other for other in self._members if other.is_adapted == member.is_adapted]
        if len(alike) > self._size // 2:
            self._members.remove(alike[-1])

    def scores(self, match: Match) -> Floats:
        """Return the score that search gives each instance. A rule always has the same draws."""
        return self._scores(match, self.instances)

    def hardest(self, match: Match, enough: float = math.inf) -> Find:
        """Return the hardest instance as it stands, or one whose log ratio is `enough`."""
        return self._hardest_of(self._scores_until(match, enough))

    def adapt(self, match: Match, budget: Budget, enough: float = math.inf) -> Find:
        """Search on from the instances, until `enough` at most, and keep and return the hardest."""
        scores = self._scores_until(match, enough)
        starts = self._starts(scores, budget)
        standing = self._hardest_of(scores)
        if standing.log_ratio >= enough:
            return standing
        # A lucky run of a randomised rule must not end the search.
        goal = math.inf if match.is_randomised else enough
        search = Search(match.remembering(), budget, self._rng, report=lambda s: s.best >= goal)
        with seeded_globals(self._seed), contextlib.suppress(SearchOver):
            _search_from(search, starts)
        self.evaluations += search.evaluations
        if not search.finds:
            return standing
        log_ratio, values = search.best, search.finds[-1].values
        if match.is_randomised:
            log_ratio = float(self._scores(match, np.array(values[None]))[0])
        if log_ratio <= standing.log_ratio:
            return standing
        self.add(values, is_adapted=True)
        return Find(log_ratio, values, THE_POOL)

    def _hardest_of(self, scores: Floats) -> Find:
        hardest = self._members.pop(int(scores.argmax()))
        self._members.insert(0, hardest)
        return Find(max(float(scores.max()), 0.0), hardest.values, THE_POOL)

    def _scores_until(self, match: Match, enough: float) -> Floats:
        """Return the scores of all the instances, or of the first few if one is `enough`."""
        first, rest = np.split(self.instances, [_FIRST_FEW])
        scores = self._scores(match, first)
        if scores.max() >= enough or not len(rest):
            return scores
        return np.concatenate([scores, self._scores(match, rest)])

    def _scores(self, match: Match, batch: Floats) -> Floats:
        if match.is_randomised:
            match = replace(match, runs=replace(match.runs, count=match.runs.count * _MORE_RUNS))
        self.evaluations += len(batch)
        search = Search(match, Budget(evaluations=len(batch)), np.random.default_rng(self._seed))
        with seeded_globals(self._seed):
            return search.evaluate(batch)

    def _starts(self, scores: Floats, budget: Budget) -> Floats:
        """Return instances to adapt: in turn the hardest, the lately hardest and random ones.

        One that has just fallen off its threshold scores low, and is the nearest to the hardest.
        """
        count = len(scores)
        hardest_first = np.argsort(-scores, kind="stable")
        orders = np.column_stack([hardest_first, np.arange(count), self._rng.permutation(count)])
        in_turn = list(dict.fromkeys(orders.ravel().tolist()))
        chains = int(np.clip((budget.evaluations or math.inf) / _EVALUATIONS_A_CHAIN, *_CHAINS))
        return np.asarray(self.instances[np.resize(in_turn, chains)])


def _search_from(search: Search, starts: Floats) -> None:
    game = search.game
    population = Population.scored(search, starts)
    if game.agents * game.items > SMALL and (gradient := GradientSource(search)).is_available:
        climbs = [
            Climb(gradient, values, step=10 ** search.rng.uniform(*_STEP_DECADES), sweep=0.0)
            for values in starts[:_CLIMBS]
        ]
        race(search, climbs, _CLIMBS_END)
        polish(search, Population.of_best(search) if search.finds else population)
        return
    before = population.scores.copy()
    _shake(search, population)
    for end in _STAGE_ENDS:
        chains = len(population.scores)
        hot = 10 ** search.rng.uniform(*_HOT_DECADES, chains) / game.agents
        population.anneal(search, end, hot=hot, cold=_COLD / game.agents)
        # A chain that is still rising may pass one that began on its peak.
        with np.errstate(invalid="ignore"):
            promise = population.scores + (population.scores - before)
        population = population.take(np.argsort(-promise)[: (chains + 1) // 2])
        before = population.scores.copy()
    polish(search, Population.of_best(search) if search.finds else population)


def _shake(search: Search, population: Population) -> None:
    """Move each chain to the best of many noisy copies of its start.

    That finds a threshold that has moved. Annealing would climb away from it, on its easy side.
    """
    starts = population.values.copy()
    parents = np.resize(np.arange(len(starts)), batch_size(search.match, _SHAKES))
    for _ in search.until(_SHAKING_END):
        parents = (parents + 1) % len(starts)
        widths = 10 ** search.rng.uniform(*_SHAKE_DECADES, (len(parents), 1, 1))
        copies = starts[parents] * np.exp(widths * search.rng.normal(size=starts[parents].shape))
        scores = search.evaluate(copies, population.scores[parents], population.duals[parents])
        for chain, values, score in zip(parents, copies, scores, strict=True):
            if score > population.scores[chain]:
                population.values[chain] = values
                population.scores[chain] = score
