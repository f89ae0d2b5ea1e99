"""The search for a floor evolves the shapes of trees. Each shape climbs before it is judged."""

import math
from dataclasses import replace

import numpy as np

from nashgym.adversaries.search.floors import knockouts
from nashgym.adversaries.search.floors.ascent import Limits
from nashgym.adversaries.search.floors.mutations import Mutator
from nashgym.adversaries.search.floors.scorer import Candidate, Scorer
from nashgym.adversaries.search.floors.tree import Tree
from nashgym.adversaries.search.runtime import BaseSearch, Budget, Report
from nashgym.game.game import Game
from nashgym.game.lottery import Lottery

# The pool.
_LINEAGES = 24
_LARGEST_FAMILY = 12  # at the end, one family may fill half of the pool
_SAME_PEAK = 5e-4  # climbs that end closer than this in log floor have found the same lottery
_FINAL_ELITISM = 0.7  # at the end, parents come from the best `len(pool) ** (1 - this)`
_PER_NODE = 1e-5  # a tree pays for its size in log floor, so that what gains nothing is shed
_PER_DOUBLING = 2e-5  # and likewise for each doubling of its instances

# Parts of the budget. The rest goes to children.
_FOR_RANDOM_TREES = 0.3
_FOR_THE_POLISH = 0.04

# Each tree has a short climb, and only a promising one has a long climb.
_SHORT_CLIMB = 200
_LONG_CLIMB = 800
_PROMISING = 0.015  # how far below its parent, in log floor, a child may be and still climb on
_STEP = 0.12  # in logits
_STEP_NOISE = 0.5  # in log step; no one step suits every tree
_POLISH_STEP_DECADES = (-3, -1)  # smaller than `_STEP`, to stay on the peak
_POLISH_WORK = 4_000_000  # steps × values, at the most, between looks at the clock
_LONGEST_POLISH = 40_000  # steps; the same limit for a tiny tree, where each has an overhead

# Limits on a tree, which keep one evaluation short.
_MOST_NODES = 150
_MOST_REPAIRED = 24  # instances, if the constraint has to repair each one
_MOST_IN_TURN = 24  # agents; with more, such a tree has far too many instances
_LONGEST_RANDOM_PATH = 24

# Unstructured trees do well only with few agents. With this many, half of all are knockouts.
_EVEN_ODDS_AGENTS = 16
_IN_TURN_CHANCE = 0.5  # among the other trees

# A guess at the ratio of the largest total to the least, where the constraint shows none.
_MEAN_EXTRA_SPREAD = 2
_SPREAD_NOISE = 0.2  # in its logarithm, from parent to child

# Several lotteries go to the exact check, since the best may fail it.
_FINALISTS = 3
_SETTLING_WORK = 20_000_000  # rounds × values, to improve the dual point of a repaired finalist
_LEAST_SETTLING_ROUNDS = 20


class Evolution(BaseSearch[Lottery]):
    """This searches for a floor. An evaluation is one tree.

    `most_values` limits the lottery: its instances × items × agents.
    """

    def __init__(
        self,
        game: Game,
        budget: Budget,
        rng: np.random.Generator,
        most_values: int,
        report: Report | None = None,
    ) -> None:
        super().__init__(budget, rng, report)
        self.game = game
        self.scorer = scorer = Scorer(game)
        self._leader: Candidate | None = None
        self._is_stopped = False
        # Where the probe shows no limit, each lineage guesses how far apart the totals may be.
        self._guesses = scorer.repairs and not scorer.is_bounded
        self._mutator = Mutator(game.agents, scorer.fixed, scorer.is_bounded or self._guesses, rng)
        self._most_instances = max(most_values // (game.agents * game.items), 2)
        if scorer.repairs:
            self._most_instances = min(self._most_instances, _MOST_REPAIRED)
        self._shortest = max(math.ceil(scorer.limits.least / scorer.limits.high), 1)

    @property
    def best(self) -> float:
        return self._leader.log_floor if self._leader else -math.inf

    @property
    def spent(self) -> float:
        """The part of the budget that is gone, which is all of it after a request to stop."""
        return 1.0 if self._is_stopped else super().spent

    def leader(self) -> Lottery | None:
        if self._leader is None:
            return None
        return self.scorer.lottery(self._leader, _LEAST_SETTLING_ROUNDS)

    def run(self) -> list[Candidate]:
        """Return the lineages, best first.

        At first each comes from a random tree of its own. As the time runs down, the weakest drop
        out and the strongest families take their places.
        """
        pool: list[Candidate] = []
        while self.spent < _FOR_RANDOM_TREES or not pool:
            threshold = pool[-1].log_floor - _PROMISING if len(pool) == _LINEAGES else 0
            pool = _distinct([*pool, self._fresh(threshold)], family_size=1)
        for done in self.until(1 - _FOR_THE_POLISH):
            eligible = len(pool) ** (1 - _FINAL_ELITISM * done)
            parent = pool[int(self.rng.uniform(0, eligible))]
            child = replace(self._child(parent), family=parent.family)
            pool = _distinct([*pool, child], family_size=round(_LARGEST_FAMILY**done))
        pool[0] = self._polished(pool[0])
        return pool

    def finalists(self, pool: list[Candidate]) -> list[Lottery]:
        """Return the lotteries of the first few lineages that have a floor."""
        scored = [candidate for candidate in pool if candidate.log_floor > -math.inf]
        lotteries = []
        for candidate in scored[:_FINALISTS]:
            values = candidate.tree.instances * self.game.agents * self.game.items
            rounds = _SETTLING_WORK // values + _LEAST_SETTLING_ROUNDS
            lotteries.append(self.scorer.lottery(candidate, rounds))
        return lotteries

    def _record(self, candidate: Candidate) -> None:
        self.evaluations += 1
        if candidate.log_floor > max(self.best, 0.0):
            self._leader = candidate
        self._is_stopped |= self.check_in()

    def _fresh(self, threshold: float) -> Candidate:
        while not self._fits(tree := self._random_tree()):
            continue
        limits = self._limits(1 + self.rng.exponential(_MEAN_EXTRA_SPREAD))
        return self._scored(tree, limits, _STEP, threshold)

    def _random_tree(self) -> Tree:
        items, agents = self.game.shape
        rng = self.rng
        fixed = self.scorer.fixed
        if rng.random() < agents / (agents + _EVEN_ODDS_AGENTS):
            draw = knockouts.in_step if self._mutator.is_bounded else knockouts.staircase
            return Tree(draw(agents, items, self._most_instances, rng), fixed)
        if self._mutator.is_bounded and rng.random() < _IN_TURN_CHANCE and agents <= _MOST_IN_TURN:
            return Tree(knockouts.in_turn(agents, rng), fixed)
        longest = max(min(items, 2 * agents + 2, _LONGEST_RANDOM_PATH), self._shortest)
        lengths = rng.integers(self._shortest, longest + 1, size=2)
        tree = self._mutator.random(int(lengths.max()))  # the longer of two, to favour long paths
        while tree.instances > self._most_instances and (cut := [n for n in tree.nodes if n.cuts]):
            cut[-1].cuts.clear()
            tree = Tree(tree.root, fixed)
        return tree

    def _child(self, parent: Candidate) -> Candidate:
        while not self._fits(tree := self._mutator.varied(parent.tree)):
            continue
        limits = self._limits(parent.limits.most * math.exp(self.rng.normal(0, _SPREAD_NOISE)))
        step = _STEP * math.exp(self.rng.normal(0, _STEP_NOISE))
        return self._scored(tree, limits, step, threshold=parent.log_floor - _PROMISING)

    def _scored(self, tree: Tree, limits: Limits, step: float, threshold: float) -> Candidate:
        candidate = self.scorer.climbed(tree, limits, _SHORT_CLIMB, step)
        if candidate.log_floor > threshold:
            candidate = self.scorer.climbed(tree, limits, _LONG_CLIMB, step / 2)
        if candidate.log_floor > threshold or not threshold:
            candidate = self.scorer.repaired(candidate, _SHORT_CLIMB)
        elif self.scorer.repairs:  # not worth the repair, without which its floor means nothing
            candidate = replace(candidate, log_floor=-math.inf)
        self._record(candidate)
        return replace(candidate, family=self.evaluations)

    def _polished(self, best: Candidate) -> Candidate:
        """Return `best` after ever longer climbs, for the rest of the budget."""
        size = sum(map(len, best.tree.paths)) * self.game.agents
        most_steps = min(max(_POLISH_WORK // size, _SHORT_CLIMB), _LONGEST_POLISH)
        steps = _LONG_CLIMB
        while self.spent < 1:
            steps = min(2 * steps, most_steps)
            tree = Tree(best.tree.root.clone(), self.scorer.fixed)
            step = 10 ** self.rng.uniform(*_POLISH_STEP_DECADES)
            child = self.scorer.climbed(tree, best.limits, steps, step)
            best = max(self.scorer.repaired(child, steps), best, key=_fitness)
            self._record(best)
        return best

    def _limits(self, spread: float) -> Limits:
        if self._guesses:
            return self.scorer.limits._replace(least=1.0, most=max(spread, 1.0))
        return self.scorer.limits

    def _fits(self, tree: Tree) -> bool:
        return (
            tree.items <= self.game.items
            and tree.instances <= self._most_instances
            and len(tree.nodes) <= _MOST_NODES + self._shortest
            and min(map(len, tree.paths)) >= self._shortest
        )


def _distinct(pool: list[Candidate], family_size: int) -> list[Candidate]:
    """Return the fittest, and only one on each peak, since most climbs end on the same few."""
    kept: list[Candidate] = []
    for candidate in sorted(pool, key=_fitness, reverse=True):
        is_new = all(abs(candidate.log_floor - other.log_floor) > _SAME_PEAK for other in kept)
        if is_new and sum(other.family == candidate.family for other in kept) < family_size:
            kept.append(candidate)
    return kept[:_LINEAGES]


def _fitness(candidate: Candidate) -> float:
    tree = candidate.tree
    size = _PER_NODE * len(tree.nodes) + _PER_DOUBLING * math.log2(tree.instances)
    return candidate.log_floor - size
