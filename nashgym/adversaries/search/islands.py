"""Running a search as independent islands, in this process or in several.

`attack` and `floor` both run here. They differ in what an island explores and what it finds.
"""

import contextlib
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Generic

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.search.runtime import (
    BaseSearch,
    Budget,
    Find,
    Found,
    Logbook,
    Report,
    Search,
    SearchOver,
)
from nashgym.adversaries.search.warmup import warm_up
from nashgym.core.arrays import Floats
from nashgym.core.display import ratio_text
from nashgym.core.instance import Origin
from nashgym.core.progress import InterimTimer, Progress, save_interim
from nashgym.game.game import Match
from nashgym.processes.workers import run_together, use_one_thread
from nashgym.storage.instance_json import to_text
from nashgym.usercode.seeds import seeded_globals
from nashgym.version import __version__

THE_START = "the start"  # what a find is credited to, if the user gave it

_REPORT_EVERY = 0.1  # seconds; often enough for a progress bar, and for Ctrl-C to feel prompt
_EVALUATIONS_PER_VALUE = 5000  # an island with fewer would end before its annealing settles
_MOST_ISLANDS = 8  # a count of evaluations is split without regard to the cores, so not finely


@dataclass(frozen=True)
class Standing(Generic[Found]):
    """A standing says where one island has got to. Finds are large, and are told only at the end.

    Now and then `leader` has the best find so far, for an interim save.
    """

    spent: float = 0.0
    seconds: float = 0.0
    evaluations: int = 0
    best: float = -math.inf
    finds: list[Found] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    constructions: dict[str, float] = field(default_factory=dict)
    leader: Found | None = None
    logbook: Logbook = field(default_factory=Logbook)

    @classmethod
    def of(cls, search: BaseSearch[Found]) -> "Standing[Found]":
        return cls(
            spent=min(search.spent, 1.0),
            seconds=search.seconds,
            evaluations=search.evaluations,
            best=search.best,
        )


@dataclass
class Scoreboard(Generic[Found]):
    """The scoreboard has each island's latest standing, and the time when the first began."""

    standings: list[Standing[Found]]
    began: float = math.inf

    @property
    def evaluations(self) -> int:
        return sum(standing.evaluations for standing in self.standings)

    @property
    def seconds(self) -> float:
        """The time since the first island began, which leaves out compiling and starting up."""
        return time.perf_counter() - self.began

    def post(self, island: int, standing: Standing[Found]) -> None:
        self.began = min(self.began, time.perf_counter() - standing.seconds)
        self.standings[island] = standing


# A listener takes an island's number and its standing, and returns whether to stop.
_Listener = Callable[[int, Standing[Any]], bool]


class BaseIslands(ABC, Generic[Found]):
    """This runs the islands' workers, seeds, progress and interim saves, and stops them."""

    budget: Budget
    seed: int

    @abstractmethod
    def budgets(self, jobs: int) -> list[Budget]:
        """Return each island's budget. With evaluations, these must not depend on `jobs`."""

    @abstractmethod
    def warm_up(self) -> None:
        """Load the kernels, so that no island's clock counts that."""

    @abstractmethod
    def explore(self, budget: Budget, rng: np.random.Generator, report: Report) -> Standing[Found]:
        """Search one island to its end, and return its standing with its finds."""

    @abstractmethod
    def status(self, best: float, evaluations: int) -> str:
        """Return the words beside the progress bar. `best` is a logarithm."""

    @abstractmethod
    def score(self, find: Found) -> float:
        """Return a number that is higher for a better find."""

    @abstractmethod
    def interim_text(self, find: Found) -> str:
        """Return a file that claims nothing of `find`, since it has had no exact check."""

    def run(self, jobs: int, stop: threading.Event, progress: Progress) -> Scoreboard[Found]:
        """Search until the budget is spent or `stop` is set, and return the last standings."""
        islands = list(enumerate(self.budgets(jobs)))
        board = Scoreboard[Found]([Standing() for _ in islands])

        def listen(island: int, standing: Standing[Found]) -> bool:
            board.post(island, standing)
            self._show(board, progress)
            if standing.leader:
                self._save(standing.leader, board, progress)
            # With evaluations, which island starves an agent first must not depend on timing.
            return stop.is_set() or (standing.best == math.inf and self.budget.evaluations is None)

        workers = min(jobs, len(islands))
        if workers == 1:
            self._explore_in_turn(islands, listen)
        else:
            shares = [islands[worker::workers] for worker in range(workers)]
            run_together([partial(self._serve, share) for share in shares], listen)
        return board

    def _show(self, board: Scoreboard[Found], progress: Progress) -> None:
        done = sum(standing.spent for standing in board.standings) / len(board.standings)
        best = max(standing.best for standing in board.standings)
        progress(done, self.status(best, board.evaluations))

    def _save(self, leader: Found, board: Scoreboard[Found], progress: Progress) -> None:
        finished = [find for standing in board.standings for find in standing.finds]
        best = max([leader, *finished], key=self.score)
        save_interim(progress, self.score(best), partial(self.interim_text, best))

    def _explore_in_turn(self, islands: list[tuple[int, Budget]], listen: _Listener) -> None:
        timer = InterimTimer()
        for island, budget in islands:
            rng = np.random.default_rng([self.seed, island])
            with seeded_globals(self.seed + island):
                standing = self.explore(budget, rng, _Reporter(island, listen, timer))
            if listen(island, replace(standing, spent=1.0)):
                return

    def _serve(self, islands: list[tuple[int, Budget]], owner: Connection) -> None:
        def listen(island: int, standing: Standing[Found]) -> bool:
            owner.send((island, standing))
            return owner.poll()

        use_one_thread()
        self.warm_up()  # a fresh process has no kernels yet
        self._explore_in_turn(islands, listen)


@dataclass
class _Reporter:
    """A reporter tells the listener of one island's search, at most once in `_REPORT_EVERY`."""

    island: int
    listen: _Listener
    timer: InterimTimer
    due: float = 0.0
    is_stopped: bool = False

    def __call__(self, search: BaseSearch[Any]) -> bool:
        if time.perf_counter() >= self.due and not self.is_stopped:
            standing = Standing.of(search)
            if search.best > -math.inf and self.timer.is_due():
                standing = replace(standing, leader=search.leader())
            self.is_stopped = self.listen(self.island, standing)
            self.due = time.perf_counter() + _REPORT_EVERY
        return self.is_stopped


@dataclass
class Islands(BaseIslands[Find]):
    """On each of these islands, an adversary searches for a hard instance."""

    adversary: Adversary
    match: Match
    budget: Budget
    seed: int
    start: Floats | None = None

    def budgets(self, jobs: int) -> list[Budget]:
        evaluations = self.budget.evaluations
        if not self.adversary.searches:
            return [self.budget]
        if evaluations is None:
            return [self.budget] * jobs
        game = self.match.game
        affordable = evaluations // (_EVALUATIONS_PER_VALUE * game.agents * game.items)
        power_of_two = 2 ** max(affordable.bit_length() - 1, 0)
        count = min(power_of_two, _MOST_ISLANDS)
        return [Budget(evaluations=(evaluations + island) // count) for island in range(count)]

    def warm_up(self) -> None:
        warm_up(self.match)

    def explore(self, budget: Budget, rng: np.random.Generator, report: Report) -> Standing[Find]:
        match = self.match.remembering()
        search = Search(
            match, budget, rng, start=self.start, report=report, method=self.adversary.name
        )
        with contextlib.suppress(SearchOver):
            if self.start is not None:
                _score_start(search, self.start)
            self.adversary.run(search)
        search.update_logbook()
        return replace(
            Standing.of(search),
            finds=search.finds,
            notes=search.notes,
            constructions=search.constructions,
            logbook=search.logbook,
        )

    def status(self, best: float, evaluations: int) -> str:
        found = ratio_text(math.exp(best)) if best > -math.inf else "–"
        return f"best {found}, {evaluations:,} evaluations"

    def score(self, find: Find) -> float:
        return find.log_ratio

    def interim_text(self, find: Find) -> str:
        game = self.match.game
        rules = [member.allocator for member in self.match.members]
        listed = tuple(
            Origin(rule.spec, parameters=rule.played_parameters or None) for rule in rules
        )
        origin = replace(
            listed[0] if len(listed) == 1 else Origin(allocators=listed),
            constraint=game.constraint.spec,
            objective=game.objective.spec,
            adversary=self.adversary.spec,
            seed=self.seed,
            nashgym_version=__version__,
            prediction_mode=game.stored_mode,
            score=self.match.runs.stored_score,
        )
        return to_text(game.instance(find.values).replace(origin=origin))


def _score_start(search: Search, start: Floats) -> None:
    method = search.method
    search.method = THE_START
    if search.game.violation(start) is None:
        search.offer(start)
    else:
        search.notes.append(f"The start was changed to fit {search.game.constraint.spec}.")
        search.evaluate(np.array(start[None]))
    search.method = method
