"""`harden` tunes an allocator's parameters against the adversary."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.search.islands import Islands
from nashgym.adversaries.search.pool import THE_POOL, Pool
from nashgym.adversaries.search.runtime import Budget, Find, Search
from nashgym.adversaries.search.warmup import warm_up
from nashgym.core.arrays import Floats
from nashgym.core.display import Alert, counted, ratio_text
from nashgym.core.errors import Interrupted, NashgymError, whole_number
from nashgym.core.progress import Progress, save_interim, silent
from nashgym.core.specs import Parameters
from nashgym.game.game import Match, make_match
from nashgym.game.runs import SEARCH_RUNS, Runs
from nashgym.game.scores import as_climbed
from nashgym.objectives.base import Objective
from nashgym.processes.workers import job_count
from nashgym.results.attack import Attack
from nashgym.results.breach import BreachSearch
from nashgym.results.hardening import Hardening
from nashgym.storage.instance_json import to_text
from nashgym.studies.attack import conclude, run_attack
from nashgym.studies.breaches import ROUNDING, is_beyond_noise, search_for_breach, under
from nashgym.studies.estimates import for_search
from nashgym.studies.parameter_steps import Range, Steps, checked_ranges, is_refusal, starting_value
from nashgym.studies.ties import Allowance
from nashgym.studies.tuning import FRESH_SEED, BrokenError, Tuner
from nashgym.usercode.calls import watched
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.objectives import ObjectiveLike, as_objective
from nashgym.usercode.rules import AllocatorLike
from nashgym.usercode.seeds import seeded_globals

DEFAULT_SECONDS = 120.0

# Parts of the budget. The closing ones are for each of two sides.
_OPENING = 0.04
_ROUNDS_END = 0.7
_CHOOSING = 0.005  # for each contender that may be the best
_CLOSING_COLD = 0.08
_CLOSING_ADAPTATION = 0.02
_CLOSING_WARM = 0.04
_FOR_BREACHES = 0.4  # of each search, if a property is required

# A round takes steps, and then attacks where they led.
_ADAPTATIONS = (2, 8)  # whole ones fit into the steps' part; most end early, as the step fails
_EVALUATIONS_AN_ADAPTATION = 1500  # with fewer, a small step often escapes the pool
_LEAST_STEPS = 3  # one of each kind, whatever the budget
_MOST_STEPS = 200  # a range of whole numbers soon has nothing new to try

# A slow rule gets fewer rounds and a smaller pool, so that playing the pool leaves time to search.
_LEAST_EVALUATIONS_A_ROUND = 250
_POOL_SIZES = (8, 32)
_PLAYS_OF_THE_POOL = 30  # that a round should be able to afford
_FEW_EVALUATIONS = 500  # a search by the clock would overrun so few with one batch
_TIMINGS = 8  # the quickest counts, since a busy machine makes any one far too long
_FOR_TIMINGS = 0.01  # of the budget

# In log ratio.
_LEAST_STEP_GAIN = 1e-6  # a smaller one is within the last digits that adapting reaches
_LEAST_GAIN = 1e-4  # a smaller one would not show in the closing table


@watched
def harden(
    allocator: AllocatorLike,
    constraint: ConstraintLike | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    tune: Mapping[str, tuple[float, float]],
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    rounds: int = 20,
    seconds: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    patience: float | None = None,
    progress: Progress = silent,
    predictions: str | None = None,
    require: ObjectiveLike | None = None,
    score: str | None = None,
) -> Hardening:
    """Find parameters, within the ranges of `tune`, with a good worst case.

    Each round steps to parameters that do better on a pool of hard instances, once those have been
    adapted to them. It then attacks them, and adds the find to the pool. The starting parameters
    are recommended unless the best others beat them under equal attacks.

    Args:
        allocator: a spec, a function, a class or an object.
        constraint, agents, items, objective, weights, predictions: the game, as in `attack`.
        tune: the range of each parameter, as in {"reserve": (0, 0.9)}.
        rounds: how often it tunes and attacks. A rule that is too slow for so many gets fewer.
        seconds, evaluations: the budget of all the work together; 120 seconds by default.
        seed: that of all randomness.
        jobs: processes for the attacks; None for every core.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        progress: called with the part done and a status.
        require: an objective, such as "fair-share". Parameters count only if no instance of the
            game is found on which it exceeds 1.
        score: of a randomised allocator, as in `attack`. Under "each-run", a required property must
            hold in every run.

    On Ctrl-C it raises `Interrupted`, whose `result` has the best parameters so far.
    """
    budget = Budget.of(seconds, evaluations, DEFAULT_SECONDS)
    match = make_match(
        allocator, constraint, agents, items, objective, weights, predictions, score=score
    )
    tuner = _Hardener(
        match,
        ranges=checked_ranges(match, tune),
        required=None if require is None else as_objective(require),
        rounds=whole_number("rounds", rounds, 1),
        budget=budget,
        seed=whole_number("seed", seed, 0),
        jobs=job_count(jobs),
        progress=progress,
    )
    try:
        tuner.open()
        tuner.play_rounds()
        return tuner.close()
    except KeyboardInterrupt:
        if not tuner.attacks:
            raise KeyboardInterrupt from None
        raise Interrupted(tuner.result(tuner.best())) from None


class _Rank(NamedTuple):
    """Lower is better. Both are logarithms, and the breach is 0 if none is known."""

    breach: float
    ratio: float


@dataclass(eq=False)
class _Candidate:
    """Some parameters, with the hardest instances that have been found against them."""

    parameters: Parameters
    match: Match
    worst: Find | None = None
    breach: Find | None = None

    @property
    def spec(self) -> str:
        return self.match.allocator.spec

    @property
    def rank(self) -> _Rank:
        return _Rank(*(find.log_ratio if find else 0.0 for find in (self.breach, self.worst)))

    @property
    def log_ratio(self) -> float:
        return self.rank.ratio

    def bar(self) -> _Rank:
        """Return the figures that a rival must stay below. A breach outweighs any ratio."""
        breach, ratio = self.rank
        if self.breach:
            return _Rank(max(breach * (1 - _LEAST_STEP_GAIN), ROUNDING), math.inf)
        return _Rank(ROUNDING, ratio - _LEAST_STEP_GAIN)

    def beats(self, other: "_Candidate") -> bool:
        bar = other.bar()
        return self.rank.breach < bar.breach and (bool(other.breach) or self.rank.ratio < bar.ratio)


class _Hardener(Tuner[_Candidate]):
    """One run of `harden`."""

    rounds_end = _ROUNDS_END
    free_rounds = 0.6

    def __init__(
        self,
        match: Match,
        ranges: dict[str, Range],
        required: Objective | None,
        rounds: int,
        budget: Budget,
        seed: int,
        jobs: int,
        progress: Progress,
    ) -> None:
        self.match = match
        self.ranges = ranges
        self.required = required
        self.budget = budget
        self.seed = seed
        self.jobs = jobs
        self.progress = progress
        self.notes: list[str] = []
        self.attacks: list[Attack] = []
        self.breaches: dict[str, BreachSearch] = {}
        self.contenders = {}
        self.ruled_out: _Candidate | None = None  # by the slightest breach that a step has met
        self.broken: set[str] = set()

        parameters = {key: starting_value(match, key) for key in ranges}
        self.start = _Candidate(parameters, for_search(match, seed))
        if all(parameters[key] in span for key, span in ranges.items()):
            self.contenders[self.start.spec] = self.start

        one_play = _seconds_of_a_play(self.start.match, budget)
        self.check_seconds = Allowance.of(match, budget.seconds, one_play).check
        self.affordable = budget.evaluations or (budget.seconds or 0) / one_play
        self.rounds = rounds if budget.evaluations else self._affordable_rounds(rounds)
        a_round = self.affordable * _ROUNDS_END / self.rounds
        size = int(np.clip(a_round / _PLAYS_OF_THE_POOL, *_POOL_SIZES))
        self.pool = Pool(size, seed)
        self.breach_pool = Pool(size, seed)
        self.steps = Steps(ranges, self._pool_scores, np.random.default_rng(seed))
        self.attack_evaluations = 0
        self.began = time.perf_counter()

    def _affordable_rounds(self, wanted: int) -> int:
        most = max(int(self.affordable * _ROUNDS_END / _LEAST_EVALUATIONS_A_ROUND), 1)
        if most < wanted:
            self.notes.append(
                f"The time allows about {counted(int(self.affordable), 'evaluation')} of this "
                f"rule, so it had {counted(most, 'round')}. Give it more seconds or a smaller game."
            )
        return min(most, wanted)

    @property
    def spent(self) -> float:
        """The part of the budget that is gone."""
        if self.budget.evaluations is None:
            return (time.perf_counter() - self.began) / (self.budget.seconds or 0)
        made = self.attack_evaluations + self.pool.evaluations + self.breach_pool.evaluations
        return made / self.budget.evaluations

    def best(self) -> _Candidate:
        return min(self.contenders.values(), key=lambda each: each.rank, default=self.start)

    def open(self) -> None:
        """Attack the starting parameters, which gives the pool its first instance."""
        self._try_fully(self.start, _OPENING, self.seed, is_warm=False)

    def challenge(self, candidate: _Candidate, part: float, number: int) -> None:
        attack = self._try_fully(candidate, part, self.seed + number, is_warm=number % 2 == 0)
        self.attacks.append(attack)
        if candidate is not self.start:
            self.contenders[candidate.spec] = candidate
        save_interim(self.progress, number, self._interim_text)

    def step_on(self, part: float) -> _Candidate:
        """Return the best candidate that steps from the leader reach in `part` of the budget."""
        end = self.spent + part
        count = np.clip(part * self.affordable / _EVALUATIONS_AN_ADAPTATION, *_ADAPTATIONS)
        adaptation = part / float(count)
        leader = self.leader(adaptation)
        best = leader or self.start
        is_breaching = best.breach is not None
        tried = [best.parameters, *(each.parameters for each in self.contenders.values())]
        for number in range(_MOST_STEPS):
            if number >= _LEAST_STEPS and self.spent >= end:
                break
            self._report(f"best {ratio_text(math.exp(best.rank.ratio))} with {best.spec}")
            parameters = self.steps.propose(best.parameters)
            has_gained = False
            if parameters not in tried:
                tried.append(parameters)
                with contextlib.suppress(BrokenError):
                    candidate = self._candidate(parameters)
                    self.judge(candidate, adaptation, rival=leader)
                    has_gained = leader is None or candidate.beats(leader)
                    if has_gained:
                        best = leader = candidate
            self.steps.report(has_gained)
            # The first to pass becomes a contender, in case those nearer the edge all breach.
            if is_breaching and not best.breach:
                break
        return best

    def judge(self, candidate: _Candidate, part: float, rival: _Candidate | None) -> None:
        """Adapt the pools to a candidate, until it is seen not to beat `rival`."""
        for pool, find in ((self.pool, candidate.worst), (self.breach_pool, candidate.breach)):
            if find:
                pool.add(find.values, is_adapted=True)
        bar = rival.bar() if rival else _Rank(math.inf, math.inf)
        stages = [(self._find_worst, part, bar.ratio)]
        if self.required:
            stages = [
                (self._find_breach, 0, bar.breach),  # playing the pool as it is costs little
                (self._find_worst, part * (1 - _FOR_BREACHES), bar.ratio),
                (self._find_breach, part * _FOR_BREACHES, bar.breach),
            ]
        with self._dropping_if_broken(candidate):
            for find_more, effort, enough in stages:
                find_more(candidate, effort, enough)
                if rival and not candidate.beats(rival):
                    return

    def _find_worst(self, candidate: _Candidate, part: float, enough: float = math.inf) -> None:
        find = self._hardest(self.pool, candidate.match, part, enough)
        if not candidate.worst or find.log_ratio > candidate.worst.log_ratio:
            candidate.worst = find

    def _find_breach(self, candidate: _Candidate, part: float, enough: float = math.inf) -> None:
        assert self.required
        match = under(candidate.match, self.required)
        # By noise alone, a randomised rule's score is above any bar.
        find = self._hardest(
            self.breach_pool, match, part, math.inf if match.is_randomised else enough
        )
        if find.log_ratio <= max(candidate.rank.breach, ROUNDING):
            return
        if not match.is_randomised or is_beyond_noise(match, find.values):
            candidate.breach = find
            if not self.ruled_out or find.log_ratio < self.ruled_out.rank.breach:
                self.ruled_out = candidate

    def _hardest(self, pool: Pool, match: Match, part: float, enough: float) -> Find:
        """Return the pool's hardest instance, after adapting it for `part` of the budget."""
        if not part:
            return pool.hardest(match, enough)
        is_few = part * self.affordable < _FEW_EVALUATIONS
        whole = Budget(evaluations=math.ceil(self.affordable)) if is_few else self.budget
        return pool.adapt(match, whole.part(part), enough)

    def _pool_scores(self, parameters: Parameters) -> tuple[Floats, Floats] | None:
        with contextlib.suppress(BrokenError):
            candidate = self._candidate(parameters)
            with self._dropping_if_broken(candidate):
                breaches = np.empty(0)
                if self.required:
                    breaches = self.breach_pool.scores(under(candidate.match, self.required))
                return self.pool.scores(candidate.match), breaches
        return None

    def _try_fully(self, candidate: _Candidate, part: float, seed: int, is_warm: bool) -> Attack:
        """Give a candidate a full attack, and a full search for a breach if none is known."""
        if self.required and candidate.spec not in self.breaches:
            self._search_for_breach(candidate, part * _FOR_BREACHES, seed, is_warm)
            part *= 1 - _FOR_BREACHES
        return self._attack(candidate, part, seed, is_warm)

    def _attack(self, candidate: _Candidate, part: float, seed: int, is_warm: bool) -> Attack:
        """Return an attack, with the worst that is known of the candidate if that is harder."""
        start = candidate.worst.values if is_warm and candidate.worst else None
        adversary = ADVERSARIES.make("auto")
        with self._dropping_if_broken(candidate):
            islands = Islands(adversary, candidate.match, self.budget.part(part), seed, start)
            attack = run_attack(islands, self.jobs, self._stage(candidate, part))
            self.attack_evaluations += attack.evaluations
            if not attack.repeatable:  # the probes may have missed it
                runs = candidate.match.runs.times(SEARCH_RUNS)
                candidate.match = replace(candidate.match, runs=runs)
            self.pool.add(attack.instance.values)
            return self._with_the_worst(attack, candidate, seed)

    def _with_the_worst(self, attack: Attack, candidate: _Candidate, seed: int) -> Attack:
        """Return the attack, with a harder instance in place of its own if one is known."""
        self._find_worst(candidate, part=0)
        own = Find(_hardness(attack), np.array(attack.instance.values), attack.found_by)
        if not candidate.worst or candidate.worst.log_ratio <= own.log_ratio + _LEAST_STEP_GAIN:
            return attack
        finds = [candidate.worst, own]
        other = conclude(candidate.match, finds, "auto", seed, check_seconds=self.check_seconds)
        if _hardness(other) <= _hardness(attack):
            return attack
        return replace(
            attack,
            instance=other.instance,
            replay=other.replay,
            verified=other.verified,
            found_by=other.found_by,
            notes=[*other.notes, *(note for note in attack.notes if not isinstance(note, Alert))],
        )

    def _search_for_breach(
        self, candidate: _Candidate, part: float, seed: int, is_warm: bool
    ) -> None:
        """Search for a breach, whose verdict replaces what the pool's floats have said."""
        assert self.required
        with self._dropping_if_broken(candidate):
            start = candidate.breach.values if candidate.breach else None
            if is_warm and start is None:
                start = self.breach_pool.hardest(under(candidate.match, self.required)).values
            search = search_for_breach(
                candidate.match,
                self.required,
                self.budget.part(part),
                seed,
                start=start,
                jobs=self.jobs,
                progress=self._stage(candidate, part),
            )
        self.attack_evaluations += search.attack.evaluations
        self.breach_pool.add(search.instance.values)
        candidate.breach = None
        if search.found:
            candidate.breach = Find(math.log(search.ratio), search.instance.values, THE_POOL)
            self.breaches[candidate.spec] = search

    def close(self) -> Hardening:
        """Return the verdict of equal attacks on the start and on the best other contender."""
        self.contenders.pop(self.start.spec, None)
        share = 1 - _FOR_BREACHES if self.required else 1
        self._passes(self.start)
        while rival := self.leader(_CHOOSING):
            if rival.spec in self.breaches:  # and no other does better
                break
            with contextlib.suppress(BrokenError):
                if self._passes(rival):
                    return self._verdict(rival, *self._compare([self.start, rival], share))
        (before,) = self._compare([self.start], 2 * share)
        return self._verdict(None, before, None)

    def _passes(self, candidate: _Candidate) -> bool:
        """Return whether no breach is found, from a cold start or from the adapted pool."""
        seed = self.seed + FRESH_SEED
        if self.required and candidate.spec not in self.breaches:
            self._search_for_breach(candidate, _CLOSING_COLD * _FOR_BREACHES, seed, is_warm=False)
        if self.required and candidate.spec not in self.breaches:
            with self._dropping_if_broken(candidate):
                self._find_breach(candidate, _CLOSING_ADAPTATION * _FOR_BREACHES)
            self._search_for_breach(candidate, _CLOSING_WARM * _FOR_BREACHES, seed, is_warm=True)
        return candidate.spec not in self.breaches

    def _compare(self, sides: list[_Candidate], share: float) -> list[Attack]:
        """Give each side the same attacks. Each stage has what the one before found for either."""
        seed = self.seed + FRESH_SEED
        colds = [self._attack(side, share * _CLOSING_COLD, seed, is_warm=False) for side in sides]
        for side in sides:
            with self._dropping_if_broken(side):
                self._find_worst(side, share * _CLOSING_ADAPTATION)
        warms = [self._attack(side, share * _CLOSING_WARM, seed, is_warm=True) for side in sides]
        attacks = []
        for side, cold, warm in zip(sides, colds, warms, strict=True):
            earlier = [attack for attack in self.attacks if attack.replay.allocator == side.spec]
            worst = max([cold, warm, *earlier], key=_hardness)
            with self._dropping_if_broken(side):
                attacks.append(self._with_the_worst(worst, side, seed))
        return attacks

    def _verdict(self, rival: _Candidate | None, before: Attack, other: Attack | None) -> Hardening:
        if self.ruled_out and self.ruled_out.spec not in self.breaches:
            with contextlib.suppress(BrokenError):
                if self.ruled_out not in (self.start, rival):
                    part = _CLOSING_ADAPTATION * _FOR_BREACHES
                    self._search_for_breach(self.ruled_out, part, self.seed, is_warm=True)
        if rival and other:
            margin = _LEAST_GAIN
            if not (before.repeatable and other.repeatable):  # about the noise of an estimate
                margin = 1 / math.sqrt(Runs.for_estimate(self.match.game.items).count)
            is_lower = _hardness(other) < _hardness(before) - margin
            if is_lower or self.start.spec in self.breaches:
                return replace(self.result(rival), before=before, after=other, improved=True)
        return replace(self.result(self.start), before=before, after=before, runner_up=other)

    def result(self, recommended: _Candidate) -> Hardening:
        def order(breach: BreachSearch) -> tuple[bool, float]:
            return breach.allocator != self.start.spec, breach.ratio

        return Hardening(
            parameters=recommended.parameters,
            allocator=recommended.spec,
            rounds=self.attacks,
            notes=self.notes,
            required=self.required.spec if self.required else None,
            breaches=sorted(self.breaches.values(), key=order),
        )

    def _candidate(self, parameters: Parameters) -> _Candidate:
        rule = self.match.allocator
        unchecked = replace(rule, parameters=rule.parameters | parameters)
        candidate = _Candidate(parameters, replace(self.start.match, allocator=unchecked))
        if candidate.spec in self.broken:
            raise BrokenError
        with self._dropping_if_broken(candidate):
            rule.with_parameters(parameters)
            # A parameter may be what makes the rule draw.
            candidate.match = for_search(candidate.match, self.seed)
        return candidate

    @contextlib.contextmanager
    def _dropping_if_broken(self, candidate: _Candidate) -> Iterator[None]:
        """Turn a fault of the rule's into `BrokenError`. One of the start's ends the run."""
        try:
            yield
        except NashgymError as error:
            if candidate is self.start or not is_refusal(error):
                raise
            if not self.broken:
                self.notes.append(f"Parameters that break it were passed over: {error}")
            self.broken.add(candidate.spec)
            self.contenders.pop(candidate.spec, None)
            raise BrokenError from None

    def _interim_text(self) -> str:
        """Return the file of a find against the best parameters so far, which it records."""
        spec = self.best().spec
        own = [attack for attack in self.attacks if attack.replay.allocator == spec]
        return to_text((own or self.attacks)[-1].instance)

    def _stage(self, candidate: _Candidate, part: float) -> Progress:
        """Return the progress of an attack that begins now."""
        begin = self.spent
        return lambda done, status: self.progress(
            min(begin + done * part, 1.0), f"{candidate.spec}: {status}"
        )

    def _report(self, status: str) -> None:
        self.progress(min(self.spent, 1.0), status)


def _hardness(attack: Attack) -> float:
    return as_climbed(attack.replay.log_ratio, attack.starved_fraction)


def _seconds_of_a_play(match: Match, budget: Budget) -> float:
    """Load the kernels, and return the time that one evaluation takes."""
    timings = [warm_up(match)]
    search = Search(match, Budget(evaluations=_TIMINGS), np.random.default_rng(0))
    with seeded_globals(0):
        while len(timings) < _TIMINGS and sum(timings) < _FOR_TIMINGS * (budget.seconds or 0):
            values = search.rng.random((1, *match.game.shape))
            search.finds.clear()  # a starved agent would end the search
            began = time.perf_counter()
            search.evaluate(values)
            timings.append(time.perf_counter() - began)
    return min(timings)
