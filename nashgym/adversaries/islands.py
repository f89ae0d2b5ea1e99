"""Running an adversary as independent islands, in this process or in several."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.hunt import Budget, Find, Hunt, HuntOver
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.sampling import random_instances
from nashgym.arrays import Floats
from nashgym.errors import NashgymError
from nashgym.game.rules import Game
from nashgym.game.user_players import seeded_globals
from nashgym.processes import Worker

_REPORT_EVERY = 0.1
_EVALUATIONS_PER_VALUE = 5000
_MOST_ISLANDS = 8


@dataclass(frozen=True)
class Tally:
    """Where one island has got to."""

    spent: float = 0.0
    evaluations: int = 0
    finds: list[Find] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def best(self) -> float:
        return self.finds[-1].log_ratio if self.finds else -math.inf


Listener = Callable[[int, Tally], bool]


@dataclass(frozen=True)
class Expedition:
    adversary: Adversary
    game: Game
    budget: Budget
    seed: int
    start: Floats | None = None

    def run(
        self, jobs: int, stop: threading.Event, show: Callable[[list[Tally]], None]
    ) -> list[Tally]:
        budgets = self._budgets(jobs)
        tallies = [Tally()] * len(budgets)

        def listen(island: int, tally: Tally) -> bool:
            tallies[island] = tally
            show(tallies)
            # With evaluations, which island starves an agent first must not depend on timing.
            return stop.is_set() or (tally.best == math.inf and self.budget.evaluations is None)

        if self.adversary.searches:
            warm_up(self.game)
        if min(jobs, len(budgets)) == 1:
            self._explore(list(enumerate(budgets)), listen)
        else:
            self._explore_apart(list(enumerate(budgets)), jobs, listen)
        return tallies

    def _budgets(self, jobs: int) -> list[Budget]:
        """With evaluations the islands do not depend on `jobs`, so neither does the result."""
        evaluations = self.budget.evaluations
        if evaluations is None or not self.adversary.searches:
            return [self.budget] * (jobs if self.adversary.searches else 1)
        affordable = evaluations // (_EVALUATIONS_PER_VALUE * self.game.agents * self.game.items)
        count = min(2 ** max(affordable.bit_length() - 1, 0), _MOST_ISLANDS)
        return [Budget(None, (evaluations + island) // count) for island in range(count)]

    def _explore(self, islands: list[tuple[int, Budget]], listen: Listener) -> None:
        for island, budget in islands:
            rng, reporter = np.random.default_rng([self.seed, island]), _Reporter(island, listen)
            game = replace(self.game, allocator=self.game.allocator.remembering())
            hunt = Hunt(game, budget, rng, self.start, reporter, self.adversary.name)
            with seeded_globals(self.seed + island), contextlib.suppress(HuntOver):
                if self.start is not None:
                    _score_start(hunt, self.start)
                self.adversary.run(hunt)
            if listen(island, replace(_tally(hunt), spent=1.0)):
                return

    def _explore_apart(
        self, islands: list[tuple[int, Budget]], jobs: int, listen: Listener
    ) -> None:
        shares = [islands[job::jobs] for job in range(min(jobs, len(islands)))]
        workers = [Worker(partial(self._serve, share)) for share in shares]
        running, stopping = {worker.connection: worker for worker in workers}, False
        try:
            while running:
                for connection in wait(list(running)):
                    message = _receive(running[connection])
                    if message is None:
                        del running[connection]
                    elif listen(*message) and not stopping:
                        stopping = True
                        for other in running.values():
                            other.tell("stop")
        finally:
            for worker in workers:
                worker.close()

    def _serve(self, islands: list[tuple[int, Budget]], parent: Connection) -> None:
        def listen(island: int, tally: Tally) -> bool:
            parent.send((island, tally))
            return parent.poll()

        try:
            self._explore(islands, listen)
            parent.send(None)
        except NashgymError as error:
            parent.send(error)
        time.sleep(60)  # leaving with "stop" unread would reset the pipe under the last message


def warm_up(game: Game) -> None:
    """Compile and load the kernels before the clock starts, and before any fork."""
    hunt = Hunt(game, Budget(None, 3), np.random.default_rng(0))
    with seeded_globals(0), contextlib.suppress(HuntOver):
        population = Population.scored(hunt, random_instances(game, 1, hunt.rng))
        hunt.finds.clear()
        population.anneal(hunt, 1.0, np.ones(1), 1.0)


class _Reporter:
    def __init__(self, island: int, listen: Listener) -> None:
        self.island, self.listen, self.next, self.stop = island, listen, 0.0, False

    def __call__(self, hunt: Hunt) -> bool:
        if time.perf_counter() >= self.next and not self.stop:
            self.stop = self.listen(self.island, _tally(hunt))
            self.next = time.perf_counter() + _REPORT_EVERY
        return self.stop


def _tally(hunt: Hunt) -> Tally:
    return Tally(min(hunt.spent, 1.0), hunt.evaluations, list(hunt.finds), hunt.notes)


def _score_start(hunt: Hunt, start: Floats) -> None:
    method, hunt.method = hunt.method, "the start"
    if hunt.game.violation(start) is None:
        hunt.offer(start)
    else:
        hunt.notes.append(f"The start was changed to fit {hunt.game.constraint.spec}.")
        hunt.evaluate(np.array(start[None]))
    hunt.method = method


def _receive(worker: Worker) -> Any:
    try:
        message = worker.connection.recv()
    except (EOFError, OSError):
        raise NashgymError(
            f"a search process {worker.cause_of_death()}; if the allocator is your own, "
            "`nashgym stress` finds the input that does it"
        ) from None
    if isinstance(message, NashgymError):
        raise message
    return message
