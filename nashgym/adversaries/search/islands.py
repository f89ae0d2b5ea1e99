"""Running an adversary as independent islands, in this process or in several."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from multiprocessing.connection import Connection

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.search.runtime import Budget, Find, Search, SearchOver
from nashgym.adversaries.search.warmup import warm_up
from nashgym.core.arrays import Floats
from nashgym.core.progress import InterimTimer
from nashgym.game.game import Match
from nashgym.processes.workers import run_together, use_one_thread
from nashgym.usercode.seeds import seeded_globals

_REPORT_EVERY = 0.1
_EVALUATIONS_PER_VALUE = 5000
_MOST_ISLANDS = 8


@dataclass(frozen=True)
class Standing:
    """Where one island has got to. Its finds are large, and are told only at the end.

    Now and then `leader` has the best find so far, for an interim save.
    """

    spent: float = 0.0
    evaluations: int = 0
    best: float = -math.inf
    finds: list[Find] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    constructions: dict[str, float] = field(default_factory=dict)
    leader: Find | None = None


Listener = Callable[[int, Standing], bool]


@dataclass(frozen=True)
class Islands:
    adversary: Adversary
    match: Match
    budget: Budget
    seed: int
    start: Floats | None = None

    def run(
        self, jobs: int, stop: threading.Event, show: Callable[[list[Standing]], None]
    ) -> list[Standing]:
        budgets = self._budgets(jobs)
        standings = [Standing()] * len(budgets)

        def listen(island: int, standing: Standing) -> bool:
            standings[island] = standing
            show(standings)
            standings[island] = replace(standing, leader=None)  # it is shown once
            # With evaluations, which island starves an agent first must not depend on timing.
            return stop.is_set() or (standing.best == math.inf and self.budget.evaluations is None)

        if min(jobs, len(budgets)) == 1:
            self._explore(list(enumerate(budgets)), listen)
        else:
            self._explore_apart(list(enumerate(budgets)), jobs, listen)
        return standings

    def _budgets(self, jobs: int) -> list[Budget]:
        """With evaluations the islands do not depend on `jobs`, so neither does the result."""
        evaluations = self.budget.evaluations
        if evaluations is None or not self.adversary.searches:
            return [self.budget] * (jobs if self.adversary.searches else 1)
        game = self.match.game
        affordable = evaluations // (_EVALUATIONS_PER_VALUE * game.agents * game.items)
        count = min(2 ** max(affordable.bit_length() - 1, 0), _MOST_ISLANDS)
        return [Budget(None, (evaluations + island) // count) for island in range(count)]

    def _explore(self, islands: list[tuple[int, Budget]], listen: Listener) -> None:
        timer = InterimTimer()
        for island, budget in islands:
            rng = np.random.default_rng([self.seed, island])
            reporter = _Reporter(island, listen, timer)
            match = self.match.remembering()
            search = Search(match, budget, rng, self.start, reporter, self.adversary.name)
            with seeded_globals(self.seed + island), contextlib.suppress(SearchOver):
                if self.start is not None:
                    _score_start(search, self.start)
                self.adversary.run(search)
            found = search.best, search.finds, search.notes, search.constructions
            if listen(island, Standing(1.0, search.evaluations, *found)):
                return

    def _explore_apart(
        self, islands: list[tuple[int, Budget]], jobs: int, listen: Listener
    ) -> None:
        shares = [islands[job::jobs] for job in range(min(jobs, len(islands)))]
        run_together([partial(self._serve, share) for share in shares], listen)

    def _serve(self, islands: list[tuple[int, Budget]], owner: Connection) -> None:
        def listen(island: int, standing: Standing) -> bool:
            owner.send((island, standing))
            return owner.poll()

        use_one_thread()
        warm_up(self.match)  # a fresh process has no kernels yet
        self._explore(islands, listen)


class _Reporter:
    def __init__(self, island: int, listen: Listener, timer: InterimTimer) -> None:
        self.island, self.listen, self.next, self.stop = island, listen, 0.0, False
        self.timer = timer

    def __call__(self, search: Search) -> bool:
        if time.perf_counter() >= self.next and not self.stop:
            standing = Standing(min(search.spent, 1.0), search.evaluations, search.best)
            if search.finds and self.timer.is_due():
                standing = replace(standing, leader=search.finds[-1])
            self.stop = self.listen(self.island, standing)
            self.next = time.perf_counter() + _REPORT_EVERY
        return self.stop


def _score_start(search: Search, start: Floats) -> None:
    method, search.method = search.method, "the start"
    if search.game.violation(start) is None:
        search.offer(start)
    else:
        search.notes.append(f"The start was changed to fit {search.game.constraint.spec}.")
        search.evaluate(np.array(start[None]))
    search.method = method
