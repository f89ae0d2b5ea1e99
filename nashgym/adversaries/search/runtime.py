"""One search's budget, its clock, its scorer and the best that it has found."""

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from nashgym.core.arrays import Flags, Floats
from nashgym.core.errors import check_seconds, require, whole_number
from nashgym.game.game import Game, Match
from nashgym.game.scores import search_scores
from nashgym.numeric.jit import kernel
from nashgym.objectives.fairness import Fairness
from nashgym.proofs.proof import is_unbounded_exactly

# Search stays within this range, where squares and cubes of values are still floats.
SMALLEST = 1e-100
LARGEST = 1e100

# Earlier finds are kept in case the best turns out to rest on rounding.
_KEPT_FINDS = 12
_KEPT_VALUES = 2_000_000  # in all the kept finds together, which is 16 MB
_DISTINCT_FINDS = 2e-3  # in log ratio; finds that are closer tend to rest on the same tie
_TRIES_FOR_A_FIND = 200  # the first find is waited for, but a constraint may admit none

_TRACE_POINTS = 100  # at most; enough to plot

Found = TypeVar("Found")

# A search calls this between its steps. It returns whether to stop.
Report = Callable[["BaseSearch[Any]"], bool]


@dataclass(frozen=True)
class Budget:
    """A budget is seconds or evaluations. Only evaluations give the same result again."""

    seconds: float | None = None
    evaluations: int | None = None

    def __post_init__(self) -> None:
        require(
            (self.seconds is None) != (self.evaluations is None),
            "give seconds or evaluations, not both",
        )
        if self.evaluations is None:
            object.__setattr__(self, "seconds", check_seconds(self.seconds))
        else:
            evaluations = whole_number("evaluations", self.evaluations, 1)
            object.__setattr__(self, "evaluations", evaluations)

    @classmethod
    def of(cls, seconds: float | None, evaluations: int | None, default_seconds: float) -> "Budget":
        if seconds is None and evaluations is None:
            return cls(seconds=default_seconds)
        return cls(seconds=seconds, evaluations=evaluations)

    def part(self, fraction: float) -> "Budget":
        if self.evaluations is None:
            return Budget((self.seconds or 0) * fraction)
        return Budget(evaluations=max(1, int(self.evaluations * fraction)))


class Find(NamedTuple):
    log_ratio: float
    values: Floats
    by: str
    margin: float = 0.0  # in log ratio, by which a fairness property still holds


class TracePoint(NamedTuple):
    spent: float  # the part of the budget
    log_ratio: float


@dataclass
class Logbook:
    """A logbook has what is needed to judge how far a search may have fallen short."""

    trace: list[TracePoint] = field(default_factory=list)  # each rise of the best
    methods: set[str] = field(default_factory=set)
    obstacles: list[str] = field(default_factory=list)  # why a method that fits was not used

    def note_best(self, spent: float, log_ratio: float) -> None:
        if self.trace and int(self.trace[-1].spent * _TRACE_POINTS) == int(spent * _TRACE_POINTS):
            self.trace.pop()
        self.trace.append(TracePoint(spent, log_ratio))

    @property
    def best(self) -> float:
        return self.trace[-1].log_ratio if self.trace else -math.inf


class SearchOver(Exception):
    """The budget is spent, an agent has starved, or the user has asked to stop."""


class Spending:
    """This counts the seconds and the evaluations of some work against its budget."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.evaluations = 0
        self.began = time.perf_counter()

    @property
    def seconds(self) -> float:
        """The time since the work began."""
        return time.perf_counter() - self.began

    @property
    def spent(self) -> float:
        """The part of the budget that is gone."""
        if self.budget.evaluations is not None:
            return self.evaluations / self.budget.evaluations
        return self.seconds / (self.budget.seconds or 0)


class BaseSearch(Spending, ABC, Generic[Found]):
    """Every search, for an instance or for a floor, spends a budget and reports its best."""

    def __init__(
        self, budget: Budget, rng: np.random.Generator, report: Report | None = None
    ) -> None:
        super().__init__(budget)
        self.rng = rng
        self.report = report

    @property
    @abstractmethod
    def best(self) -> float:
        """The logarithm of the highest ratio so far."""

    @abstractmethod
    def leader(self) -> Found | None:
        """Return the best find so far, for an interim save."""

    def until(self, end: float) -> Iterator[float]:
        """Yield the progress from 0 to 1 of a stage that lasts until `spent` reaches `end`."""
        begin = self.spent
        while (spent := self.spent) < end:
            yield (spent - begin) / (end - begin)

    def check_in(self) -> bool:
        """Report where the search has got to, and return whether it is asked to stop."""
        return bool(self.report and self.report(self))


class Search(BaseSearch[Find]):
    """A search for a hard instance scores what an adversary offers, and keeps the best."""

    def __init__(
        self,
        match: Match,
        budget: Budget,
        rng: np.random.Generator,
        start: Floats | None = None,
        report: Report | None = None,
        method: str = "",
    ) -> None:
        super().__init__(budget, rng, report)
        self.match = match
        self.start = start
        self.method = method
        self.finds: list[Find] = []  # the best is last
        self.notes: list[str] = []
        self.constructions: dict[str, float] = {}  # each script's log ratio
        self.logbook = Logbook()

    @property
    def game(self) -> Game:
        return self.match.game

    @property
    def best(self) -> float:
        return self.finds[-1].log_ratio if self.finds else -math.inf

    @property
    def best_score(self) -> float:
        """What `evaluate` must beat: `best`, less any margin by which a fairness property holds."""
        return self.best - self.finds[-1].margin if self.finds else -math.inf

    def leader(self) -> Find | None:
        return self.finds[-1] if self.finds else None

    def check_in(self) -> bool:
        self.update_logbook()
        return super().check_in()

    def update_logbook(self) -> None:
        self.logbook.methods.add(self.method)
        if self.best > self.logbook.best:
            self.logbook.note_best(min(self.spent, 1.0), self.best)

    @contextlib.contextmanager
    def part(self, fraction: float, game: Game | None = None) -> Iterator["Search"]:
        """Yield a search on `fraction` of the budget. In the same game it shares the finds."""
        before = self.evaluations

        def pass_on(inner: BaseSearch[Any]) -> bool:
            self.evaluations = before + inner.evaluations
            return self.check_in()

        budget = self.budget.part(fraction)
        inner = type(self)(self.match, budget, self.rng, report=pass_on, method=self.method)
        if game is None:
            inner.start = self.start
            inner.finds = self.finds
            inner.notes = self.notes
            inner.constructions = self.constructions
        else:
            inner.match = replace(self.match, game=game)
        with contextlib.suppress(SearchOver):
            yield inner
        self.evaluations = before + inner.evaluations
        if game is None:
            self.logbook.methods |= inner.logbook.methods
            self.logbook.obstacles += inner.logbook.obstacles

    def evaluate(
        self,
        values: Floats,
        thresholds: Floats | None = None,
        duals: Floats | None = None,
        focus: float = 0.0,
    ) -> Floats:
        """Make `values` (batch × items × agents) legal, in place, and return their log ratios.

        Members that could not be made legal, or that are shown to be below their threshold, get
        minus infinity. `focus` adds that much of the worst-off agent's log of total over utility to
        what is returned, though not to what is recorded. Where a fairness property holds, what is
        returned is below 0 by its margin.
        """
        count = self.allowance(len(values))
        scores = np.full(len(values), -np.inf)
        extra = np.zeros(len(values))
        values = values[:count]
        duals = np.ones_like(values[:, 0]) if duals is None else duals[:count]
        legal = make_legal(self.game, values, duals)
        # A user's code is never shown an illegal instance.
        chosen = slice(count) if legal.all() else np.flatnonzero(legal)
        if legal.any():
            played = self.match.played(values[chosen], self.rng)
            updated = duals[chosen]
            if focus:
                play = played[0].mean
                served = np.maximum(play.utilities / play.worth.sum(axis=1), SMALLEST)
                extra[chosen] = -focus * np.log(served.min(axis=1))
            lowest = None if thresholds is None else thresholds[chosen] - extra[chosen]
            scores[chosen] = search_scores(self.game.objective, played, lowest, updated)
            duals[chosen] = updated
        self.record(values, scores[:count])
        return scores + extra

    def offer(self, values: Floats) -> float:
        """Score one legal instance as it is."""
        self.allowance(1)
        return self.score(values)

    def score(self, values: Floats) -> float:
        """Score one legal instance as it is, whatever is left of the budget."""
        self.game.instance(values)  # refuses values outside the float range
        batch = np.array(values[None], order="C")  # another layout would compile the kernels again
        played = self.match.played(batch, self.rng)
        scores = self.record(batch, search_scores(self.game.objective, played))
        return self._clamped(float(scores[0]))

    def _clamped(self, score: float) -> float:
        return max(score, 0.0) if isinstance(self.game.objective, Fairness) else score

    def charge(self) -> None:
        """Count a step that plays an instance without scoring it."""
        self.evaluations += self.allowance(1)

    def allowance(self, wanted: int) -> int:
        """Return how many of `wanted` evaluations may be made, or raise `SearchOver`."""
        is_over = self.check_in() or self.best == math.inf or self.spent >= 1
        if is_over and (self.finds or self.evaluations >= _TRIES_FOR_A_FIND):
            raise SearchOver
        if self.budget.evaluations is None:
            return wanted
        return max(1, min(wanted, self.budget.evaluations - self.evaluations))

    def record(self, values: Floats, scores: Floats) -> Floats:
        """Count legal instances that were scored, and keep the best."""
        self.evaluations += len(values)
        top = int(scores.argmax())
        # Starvation ends the search, so it must not be an accident of rounding.
        while scores[top] == np.inf and not is_unbounded_exactly(self.match, values[top]):
            scores[top] = 0.0  # still a find, because a script has no other
            top = int(scores.argmax())
        score = float(scores[top])
        if score > self.best_score:
            if len(self.finds) > 1 and self.best < self.finds[-2].log_ratio + _DISTINCT_FINDS:
                self.finds.pop()
            log_ratio = self._clamped(score)
            margin = log_ratio - score if score < log_ratio else 0.0
            self.finds.append(Find(log_ratio, values[top].copy(), self.method, margin))
            room = min(_KEPT_FINDS, _KEPT_VALUES // values[top].size)
            del self.finds[: -max(2, room)]
        return scores


def legal_copy(game: Game, values: Floats) -> Floats:
    """Return a copy of one instance, repaired as far as that succeeds."""
    batch = np.array(values[None], order="C")
    make_legal(game, batch, np.ones((1, game.agents)))
    return np.asarray(batch[0])


def make_legal(game: Game, values: Floats, duals: Floats) -> Flags:
    """Repair a batch in place, and say for which members that succeeded."""
    _tidy(values)
    return game.project(values, duals) & _in_range(values)


@kernel
def _tidy(values: Floats) -> None:
    """Bring values into range, and give an agent who values nothing the last item."""
    batch, items, agents = values.shape
    largest = np.empty(agents)
    for b in range(batch):
        largest[:] = 0.0
        for t in range(items):
            for i in range(agents):
                value = values[b, t, i]
                values[b, t, i] = min(value, LARGEST) if value >= SMALLEST else 0.0
                largest[i] = max(largest[i], values[b, t, i])
        for i in range(agents):
            if largest[i] == 0:
                values[b, items - 1, i] = 1.0


@kernel
def _in_range(values: Floats) -> Flags:
    fine = np.ones(len(values), dtype=np.bool_)
    for b in range(len(values)):
        for value in values[b].flat:
            if value != 0 and not SMALLEST <= value <= LARGEST:
                fine[b] = False
    return fine
