"""Evolving the shapes of trees. Each shape climbs before it is judged."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nashgym.adversaries.search.floors import knockouts
from nashgym.adversaries.search.floors.ascent import Limits
from nashgym.adversaries.search.floors.mutations import Mutator
from nashgym.adversaries.search.floors.scorer import Candidate, Scorer
from nashgym.adversaries.search.floors.tree import Tree
from nashgym.adversaries.search.runtime import Budget
from nashgym.game.game import Game

_LINEAGES, _LARGEST_FAMILY, _SAME_PEAK = 24, 12, 5e-4
_STEPS, _STEP = 200, 0.12
_PROMISING = 0.015  # how far below its parent, in log floor, a child may be and still climb on
_PER_NODE, _PER_DOUBLING = 1e-5, 2e-5  # so that what gains nothing is shed
_MOST_NODES, _MOST_REPAIRED = 150, 24
_MOST_IN_TURN = 24  # with more agents such a tree has far too many instances
_FOR_RANDOM_TREES, _FOR_THE_POLISH = 0.3, 0.04
_POLISH_WORK = 4_000_000  # steps × values, at the most, between looks at the clock


@dataclass
class Clock:
    """An evaluation is one tree. `report` takes the part spent and the best floor, and may stop.

    `leader` is the candidate with the highest floor so far.
    """

    budget: Budget
    report: Callable[[float, float], bool]
    evaluations: int = 0
    best: float = 1.0
    leader: Candidate | None = None

    def __post_init__(self) -> None:
        self._began, self._stopped = time.perf_counter(), False

    @property
    def spent(self) -> float:
        if self._stopped:
            return 1.0
        if self.budget.evaluations is not None:
            return self.evaluations / self.budget.evaluations
        return (time.perf_counter() - self._began) / (self.budget.seconds or 0)

    def tick(self, candidate: Candidate) -> None:
        self.evaluations += 1
        if math.exp(candidate.log_floor) > self.best:
            self.best = math.exp(candidate.log_floor)
            self.leader = candidate
        self._stopped |= self.report(min(self.spent, 1), self.best)


class Evolution:
    """`most_values` limits the lottery: its instances × items × agents."""

    def __init__(self, game: Game, most_values: int, clock: Clock, rng: np.random.Generator):
        self.game, self.clock, self.rng = game, clock, rng
        self.scorer = scorer = Scorer(game)
        # Where the probe shows no limit, each lineage guesses how far apart the totals may be.
        self._guesses = scorer.repairs and not scorer.is_bounded
        self._mutator = Mutator(game.agents, scorer.fixed, scorer.is_bounded or self._guesses, rng)
        self._most_instances = max(most_values // (game.agents * game.items), 2)
        if scorer.repairs:
            self._most_instances = min(self._most_instances, _MOST_REPAIRED)
        self._shortest = max(math.ceil(scorer.limits.least / scorer.limits.high), 1)

    def run(self) -> list[Candidate]:
        """The lineages, best first.

        At first each comes from a random tree of its own. As the time runs down, the weakest drop
        out and the strongest families take their places.
        """
        clock, pool = self.clock, list[Candidate]()
        while clock.spent < _FOR_RANDOM_TREES or not pool:
            bar = pool[-1].log_floor - _PROMISING if len(pool) == _LINEAGES else 0
            pool = _distinct([*pool, self._fresh(bar)], 1)
        begin, last = clock.spent, 1 - _FOR_THE_POLISH
        while (spent := clock.spent) < last:
            done = (spent - begin) / (last - begin)
            parent = pool[int(self.rng.uniform(0, len(pool) ** (1 - 0.7 * done)))]
            child = replace(self._child(parent), family=parent.family)
            pool = _distinct([*pool, child], round(_LARGEST_FAMILY**done))
        pool[0] = self._polished(pool[0])
        return pool

    def _fresh(self, bar: float) -> Candidate:
        while not self._fits(tree := self._random_tree()):
            continue
        return self._scored(tree, self._limits(1 + self.rng.exponential(2)), _STEP, bar)

    def _random_tree(self) -> Tree:
        (items, agents), rng, fixed = self.game.shape, self.rng, self.scorer.fixed
        if rng.random() < agents / (agents + 16):
            draw = knockouts.in_step if self._mutator.is_bounded else knockouts.staircase
            return Tree(draw(agents, items, self._most_instances, rng), fixed)
        if self._mutator.is_bounded and rng.random() < 0.5 and agents <= _MOST_IN_TURN:
            return Tree(knockouts.in_turn(agents, rng), fixed)
        longest = max(min(items, 2 * agents + 2, 24), self._shortest)
        tree = self._mutator.random(int(rng.integers(self._shortest, longest + 1, 2).max()))
        while tree.instances > self._most_instances and (cut := [n for n in tree.nodes if n.cuts]):
            cut[-1].cuts.clear()
            tree = Tree(tree.root, fixed)
        return tree

    def _child(self, parent: Candidate) -> Candidate:
        while not self._fits(tree := self._mutator.varied(parent.tree)):
            continue
        limits = self._limits(parent.limits.most * math.exp(self.rng.normal(0, 0.2)))
        step = _STEP * math.exp(self.rng.normal(0, 0.5))
        return self._scored(tree, limits, step, parent.log_floor - _PROMISING)

    def _scored(self, tree: Tree, limits: Limits, step: float, bar: float = 0) -> Candidate:
        candidate = self.scorer.climbed(tree, limits, _STEPS, step)
        if candidate.log_floor > bar:
            candidate = self.scorer.climbed(tree, limits, 4 * _STEPS, step / 2)
        if candidate.log_floor > bar or not bar:
            candidate = self.scorer.repaired(candidate, _STEPS)
        elif self.scorer.repairs:  # not worth the repair, without which its floor means nothing
            candidate = replace(candidate, log_floor=-math.inf)
        self.clock.tick(candidate)
        return replace(candidate, family=self.clock.evaluations)

    def _polished(self, best: Candidate) -> Candidate:
        steps, size = 4 * _STEPS, sum(map(len, best.tree.paths)) * self.game.agents
        while self.clock.spent < 1:
            steps = min(2 * steps, max(_POLISH_WORK // size, _STEPS), 40_000)
            tree, step = Tree(best.tree.root.clone(), self.scorer.fixed), self.rng.uniform(-3, -1)
            child = self.scorer.climbed(tree, best.limits, steps, 10**step)
            best = max(self.scorer.repaired(child, steps), best, key=_fitness)
            self.clock.tick(best)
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
    """The fittest. Most climbs end on the same few peaks, so one is kept of each."""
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
