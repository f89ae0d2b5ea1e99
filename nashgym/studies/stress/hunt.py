"""One rule's hardest instance in one game: the starts, a search on from them, and the check."""

import contextlib
import hashlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.search.auto import SMALL
from nashgym.adversaries.search.doubts import doubts_of
from nashgym.adversaries.search.enlargements import SCALES, rescalings
from nashgym.adversaries.search.gradient_ascent import Climb
from nashgym.adversaries.search.gradient_source import GradientSource
from nashgym.adversaries.search.islands import Standing
from nashgym.adversaries.search.runtime import (
    Budget,
    Find,
    Logbook,
    Search,
    SearchOver,
)
from nashgym.adversaries.search.structure import race, search_structure
from nashgym.core.arrays import Floats
from nashgym.core.display import finite_or_none
from nashgym.core.errors import InputError
from nashgym.core.instance import Instance, Origin
from nashgym.game.game import Game, Match
from nashgym.game.outcome import Outcome
from nashgym.game.runs import Runs
from nashgym.game.scores import as_climbed, search_scores
from nashgym.objectives.fairness import Fairness
from nashgym.studies.estimates import hardest_on_average
from nashgym.studies.evaluation import stored_interval
from nashgym.studies.stress.starts import Source, made_legal
from nashgym.studies.ties import Allowance, settle
from nashgym.usercode.seeds import seeded_globals
from nashgym.version import __version__

# Every source gives one instance within the first part of the time, and more within the second.
_FOR_FIRST_STARTS = 0.5
_FOR_MORE_STARTS = 0.15
_LEAST_FOR_SMALL_STARTS = 0.7  # seconds, so that a brief test on a busy machine still plays them
# However late it is, a rule meets a few starts if it plays each within these seconds.
_LEAST_STARTS = 4
_QUICK_PLAY = 0.5
LARGE = 1024  # values; above that, the solve is most of what an evaluation costs
_RESCALED = 3  # of the hardest starts are tried on other scales
# A search stays near a good start, so in a small game this part first goes to one without any.
_FOR_A_COLD_SEARCH = 0.35
_LEAST_COLD_DEPTH = 20  # plays for each value; with fewer, it would not catch up
_REORDERED = 3  # the hardest starts, which are tried with their agents in other orders
_LEAST_PLAYS = 5  # with time for fewer, a search would only overrun
_LEAST_EVALUATIONS = 50  # for a quick rule in a small game, however late it is
# With less than a play for each value, most of the time goes to climbing the hardest instances.
# The portfolio comes first, unless it would have too few plays to draw its shapes.
_FOR_THE_PORTFOLIO = 0.4
_LEAST_PORTFOLIO_PLAYS = 20
_LEAST_AFTER_CHECKING = 0.3  # of the time, however long the check of a gradient has taken
# The hardest starts are climbed with each of these steps, in log value, and its sweep.
_CLIMBED_STARTS = 2
_STEPS = ((0.1, 0.0), (0.03, 0.3))
# A zero has no gradient, so one climb has small values beside the positive ones.
_BESIDE = 0.7
_ROUND_ENDS = (0.55, 1.0)
# The margins were measured on rules with a gradient, which matters above `SMALL` values.
NO_GRADIENT = "The rule gave no gradient to climb."


class Effort(NamedTuple):
    """How hard a search looked."""

    evaluations: int
    seconds: float
    has_gradient: bool
    was_rising: bool
    doubts: tuple[str, ...] = ()  # those that no number of evaluations answers


class Hardest(NamedTuple):
    """A find with its play. `instance` records the game and the ratio."""

    instance: Instance
    outcome: Outcome
    verified: bool
    found_by: str


class Hunt:
    """This keeps the hardest of all that one rule has played in one game."""

    def __init__(self, match: Match, seed: int) -> None:
        self.match = match
        self.seed = seed
        self.evaluations = 0
        self.seconds = 0.0
        self.play_seconds = 0.0  # the latest play's, with its solve
        self.scores: dict[str, float] = {}  # each source's highest log ratio
        self._rng = np.random.default_rng(seed)
        self._finds: list[Find] = []
        self._leaders: dict[str, Floats] = {}
        self._outcome: Outcome | None = None  # the hardest find's, which spares a slow rule a play
        self._played: set[bytes] = set()
        self._gradient: GradientSource | None = None
        self._has_gradient = False
        self._has_searched = False
        self._logbook = Logbook()  # the latest search's trace, and every search's obstacles

    @property
    def best(self) -> Find | None:
        return self._finds[-1] if self._finds else None

    @property
    def effort(self) -> Effort:
        obstacles = self._logbook.obstacles
        is_blind = self._has_searched and not self._has_gradient
        if is_blind and math.prod(self.match.game.shape) > SMALL:
            obstacles = [*obstacles, NO_GRADIENT]
        return Effort(
            evaluations=self.evaluations,
            seconds=self.seconds,
            has_gradient=self._has_gradient,
            was_rising=bool(self._doubts(obstacles=[])),
            doubts=self._doubts(obstacles),
        )

    def leaders(self) -> list[Floats]:
        """Return the hardest instance so far, and then each source's, from the hardest down."""
        names = sorted(self._leaders, key=lambda name: -self.scores[name])
        ranked = [find.values for find in self._finds[-1:]] + [self._leaders[n] for n in names]
        return list({values.tobytes(): values for values in ranked}.values())

    def run(self, sources: dict[str, Source], seconds: float) -> None:
        """Play the starts, and search on from the hardest."""
        least = _LEAST_FOR_SMALL_STARTS if math.prod(self.match.game.shape) <= LARGE else 0
        self.play_starts(
            sources, max(_FOR_FIRST_STARTS * seconds, least), _FOR_MORE_STARTS * seconds
        )
        if self.play_seconds * len(SCALES) * _RESCALED < max(_FOR_MORE_STARTS * seconds, least):
            self._play_rescaled()
        reorderings = 2 * _REORDERED * self.match.game.agents
        if self.match.game.unequal_weights and self.play_seconds * reorderings < least:
            self._play_reordered()
        left = seconds - self.seconds - self._allowance(seconds).expected
        if left > _LEAST_PLAYS * self.play_seconds:
            self.search(Budget(seconds=left))
        elif not self._finds or _LEAST_EVALUATIONS * self.play_seconds < least:
            self.search(Budget(evaluations=_LEAST_EVALUATIONS))

    def play_starts(self, sources: dict[str, Source], for_first: float, for_more: float) -> None:
        """Play each source's first instance, in their order, and then more, for these seconds."""
        began = time.perf_counter()
        streams = {name: source(self.match) for name, source in sources.items()}
        with seeded_globals(self.seed):
            self._play_in_turn(streams, began + for_first)
            end = time.perf_counter() + for_more
            while streams and time.perf_counter() < end:
                self._play_in_turn(streams, end)
        self.seconds += time.perf_counter() - began

    def play(self, name: str, values: Floats) -> None:
        """Play the legal instance nearest to `values`, unless it has been played before."""
        game = self.match.game
        digest = hashlib.sha256(values.tobytes()).digest()
        if digest in self._played or (legal := made_legal(game, values)) is None:
            return
        self._played.add(digest)
        began = time.perf_counter()
        outcome = self.outcome_of(legal, self.match.runs)
        self.play_seconds = time.perf_counter() - began
        self.evaluations += 1
        search = self._new_search(Budget(evaluations=1), method=name)
        before = search.best
        climbed = as_climbed(outcome.log_ratio, outcome.starved_fraction)
        if climbed == 0 and isinstance(game.objective, Fairness):  # rank it by its margin
            played = self.match.played(legal[None], self._rng)
            climbed = float(search_scores(game.objective, played)[0])
        score = float(search.record(legal[None], np.array([climbed]))[0])
        if score > before:
            self._outcome = outcome
        if score > self.scores.get(name, -math.inf):
            self.scores[name] = score
            self._leaders[name] = legal

    def search(self, budget: Budget) -> None:
        """Search on from the hardest instance so far."""
        portfolio = ADVERSARIES.make("auto").run
        seconds = budget.seconds
        plays = seconds / self.play_seconds if seconds and self.best else math.inf
        if self._gradient is None:
            self._gradient = GradientSource(self._new_search(budget, method="auto"))
        began = time.perf_counter()
        with seeded_globals(self.seed):
            self._has_gradient = self._gradient.is_available
        checking = time.perf_counter() - began
        self.seconds += checking
        if seconds:
            budget = budget.part(max(1 - checking / seconds, _LEAST_AFTER_CHECKING))
        size = math.prod(self.match.game.shape)
        if self._has_gradient and size <= LARGE and _LEAST_COLD_DEPTH * size < plays < math.inf:
            self._search_cold(budget.part(_FOR_A_COLD_SEARCH))
            budget = budget.part(1 - _FOR_A_COLD_SEARCH)
        if not self._has_gradient or plays > size:
            self._search_by(portfolio, budget)
        elif _FOR_THE_PORTFOLIO * plays > _LEAST_PORTFOLIO_PLAYS:
            self._search_by(portfolio, budget.part(_FOR_THE_PORTFOLIO))
            self._search_by(self._climb, budget.part(1 - _FOR_THE_PORTFOLIO))
        else:
            self._search_by(self._climb, budget)

    def hardest(self, seconds: float | None, *, check: bool = True) -> Hardest:
        """Return the hardest find, checked exactly if a hunt of `seconds` leaves time for that."""
        match = self.match
        runs = match.runs
        if match.is_randomised:
            find = hardest_on_average(match, self._finds, self.seed, with_scripts=True)
            verified = False
            runs = runs.estimating(match.game.items)
        else:
            allowed = self._allowance(seconds).check if check else 0
            find, verified, _ = settle(match, self._finds, allowed)
        outcome = self._outcome
        is_known = outcome and np.array_equal(outcome.instance.values, find.values)
        if outcome is None or not is_known or match.is_randomised:
            outcome = self._outcome = self.outcome_of(find.values, runs)
        return Hardest(self._labelled(outcome), outcome, verified, find.by)

    def outcome_of(self, values: Floats, runs: Runs) -> Outcome:
        game = self.match.game
        instance = game.instance(values)
        return Outcome(instance, self.match.allocator, game.objective, self.seed, runs=runs)

    def _doubts(self, obstacles: list[str]) -> tuple[str, ...]:
        """Return what `attack` would doubt, but for the evaluations, which the margins judge."""
        logbook = Logbook(trace=self._logbook.trace, obstacles=obstacles)
        standing = Standing[Find](evaluations=sys.maxsize, logbook=logbook)
        return tuple(doubts_of(self.match.game, [standing]))

    def _play_rescaled(self) -> None:
        began = time.perf_counter()
        game = self.match.game
        for values in [*self.leaders()[: _RESCALED - 1], np.eye(*game.shape)]:
            for scaled in rescalings(game, values):
                self.play("another scale", scaled)
        self.seconds += time.perf_counter() - began

    def _play_reordered(self) -> None:
        """Try other agents in each part, since the starts were made for equal weights."""
        began = time.perf_counter()
        for values in self.leaders()[:_REORDERED]:
            for shift in range(self.match.game.agents):
                for order in (values, values[:, ::-1]):
                    self.play("another order of agents", np.roll(order, shift, axis=1))
        self.seconds += time.perf_counter() - began

    def _search_cold(self, budget: Budget) -> None:
        """Search shapes and climbs with no knowledge of the finds so far, and play the best."""
        search = self._new_search(budget, method="auto")
        search.finds = []
        with seeded_globals(self.seed), contextlib.suppress(SearchOver):
            search_structure(search, [], end=1.0)
        self.evaluations += search.evaluations
        self.seconds += search.seconds
        for find in search.finds[-1:]:
            self.play(find.by, find.values)

    def _allowance(self, seconds: float | None) -> Allowance:
        return Allowance.of(self.match, seconds, one_play=self.play_seconds)

    def _play_in_turn(self, streams: dict[str, Iterator[Floats]], end: float) -> None:
        """Play one more instance of each stream until `end`, and drop those that are spent."""
        for name in list(streams):
            is_owed = self.evaluations < _LEAST_STARTS and self.play_seconds < _QUICK_PLAY
            if self._finds and not is_owed and time.perf_counter() + self.play_seconds > end:
                streams.clear()
                return
            if (values := next(streams[name], None)) is None:
                del streams[name]
            else:
                self.play(name, values)

    def _new_search(self, budget: Budget, method: str) -> "_BriefSearch":
        search = _BriefSearch(self.match.remembering(), budget, self._rng, method=method)
        search.finds = self._finds
        search.play_seconds = self.play_seconds
        return search

    def _search_by(self, method: Callable[[Search], None], budget: Budget) -> None:
        search = self._new_search(budget, method="auto")
        search.start = self.best.values if self.best else None
        with seeded_globals(self.seed), contextlib.suppress(SearchOver):
            method(search)
        self.evaluations += search.evaluations
        self.seconds += search.seconds
        search.update_logbook()
        self._has_searched = True
        self._logbook.trace = search.logbook.trace
        self._logbook.obstacles += search.logbook.obstacles

    def _climb(self, search: Search) -> None:
        gradient = self._gradient
        assert gradient
        starts = self.leaders()[:_CLIMBED_STARTS]
        for end in _ROUND_ENDS:
            best = search.finds[-1].values
            beside = np.where(best > 0, best, _BESIDE * np.roll(best, 1, axis=1))
            climbs = [Climb(gradient, values, *step) for values in starts for step in _STEPS]
            race(search, [*climbs, Climb(gradient, beside, *_STEPS[0])], end)
            starts = [search.finds[-1].values]

    def _labelled(self, outcome: Outcome) -> Instance:
        game = self.match.game
        ratio = finite_or_none(outcome.ratio)
        origin = Origin(
            allocator=outcome.allocator,
            constraint=game.constraint.spec,
            objective=outcome.objective,
            adversary="auto",
            seed=self.seed,
            ratio=ratio,
            starved=() if ratio else tuple(outcome.starved),
            nashgym_version=__version__,
            prediction_mode=game.stored_mode,
            parameters=self.match.allocator.played_parameters or None,
            score=outcome.runs.score if outcome.runs.is_randomised else None,
            interval=stored_interval(outcome.interval),
            starved_fraction=outcome.starved_fraction,
        )
        return outcome.instance.replace(origin=origin)


class _BriefSearch(Search):
    """A search that keeps to its number of agents, and to its time however slow the rule is."""

    play_seconds = 0.0

    def part(self, fraction: float, game: Game | None = None) -> Any:
        if game is not None and game.agents != self.game.agents:
            raise InputError("a stress test carries its own finds up from its smaller games")
        return super().part(fraction, game)

    def allowance(self, wanted: int) -> int:
        allowed = super().allowance(wanted)
        if self.budget.seconds is None or not self.play_seconds:
            return allowed
        affordable = (self.budget.seconds - self.seconds) / self.play_seconds
        return max(1, min(allowed, int(affordable)))
