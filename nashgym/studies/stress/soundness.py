"""The soundness half of a stress test: probing, and keeping the faults that anything turns up."""

import contextlib
import importlib
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numba.extending import is_jitted

from nashgym.adversaries.search.warmup import warm_up, warm_up_solvers
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import Instance
from nashgym.core.progress import Progress
from nashgym.core.specs import Parameters
from nashgym.game.game import make_match
from nashgym.game.randomness import (
    DOES_NOT_REPEAT,
    Randomness,
    follows_seed,
    follows_seed_apart,
    randomness_of,
    seed_kept_generators,
)
from nashgym.game.referee import play_instance
from nashgym.numeric.water_filling import water_fill
from nashgym.objectives.base import Play
from nashgym.results.fault import LEAK, Fault
from nashgym.results.scorecard import Scorecard
from nashgym.results.worst_case import WorstCase
from nashgym.studies.stress.checks import Checker, leak_between, seeded_play, shares_of
from nashgym.studies.stress.probes import FIXED, KINDS, probe
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.studies.stress.shrinker import minimised
from nashgym.usercode.calls import HANG
from nashgym.usercode.lookup import objects_kept_by
from nashgym.usercode.rules import Rule

# The part of the time that goes to probes. Without games, the rest is left for shrinking.
_PROBING_PART = 0.13
_PROBING_PART_WITHOUT_GAMES = 0.9
# However short the run or slow the rule, it meets one probe of each kind, unless that takes more
# than `_MOST_OVERRUN` further seconds.
_LEAST_PROBING = 1.0
_LEAST_PROBES = len(KINDS)
_MOST_OVERRUN = 20.0
_MOST_FAULTS = 8  # each is shrunk, and a reader mends only the first few
_MOST_HANGS = 2  # each costs the whole patience
# A job's cost is only estimated, so it gets a multiple of its time, and at least some seconds.
_JOB_SLACK = 3
_LEAST_FOR_A_JOB = 5.0
_MOST_LATE_PART = 0.25  # no job starts once the run is late by this part of its time
# Shrinking a fault takes a part of the run's time, but enough seconds for a few dozen processes.
_SHRINKING_PART = 0.1
_LEAST_SHRINKING = 0.7
_MOST_SHRINKING = 4.0
_MOST_ESTIMATED_VALUES = 200  # thousands of runs on a larger probe would use up the time
# The first look at a rule plays small instances (items, agents), and leaves hangs to the probes.
_SAMPLE_SIZES = ((4, 2), (8, 4))
_SAMPLING_SECONDS = 2.0
_SAMPLING_PATIENCE = 0.5
_MOST_PROGRESS = 0.99  # the run may outlast its time, and is not done until it ends


@dataclass
class Findings:
    """What a stress test has found so far. Each field becomes the `Scorecard`'s of that name."""

    probes: int = 0
    faults: list[Fault] = field(default_factory=list)
    worst: list[WorstCase] = field(default_factory=list)
    weighted: list[WorstCase] = field(default_factory=list)
    average: dict[str, dict[str, float | None]] = field(default_factory=dict)
    traits: dict[str, bool] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    finished: bool = True
    further: list[WorstCase] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, Parameters] = field(default_factory=dict)
    breach_searches: dict[str, int] = field(default_factory=dict)


class StressTest:
    """One run, with its clock, its sandbox and its findings."""

    def __init__(
        self, sandbox: Sandbox, checker: Checker, seconds: float, progress: Progress
    ) -> None:
        self.sandbox = sandbox
        self.checker = checker
        self.findings = Findings()
        self.seconds = seconds
        self._progress = progress
        self._hangs = 0
        self._began = time.monotonic()
        self._randomised_on: list[Instance] = []  # the instances that showed it to be randomised
        self._leaks_on: list[Instance] = []  # those whose leak is known not to be chance

    @property
    def seconds_left(self) -> float:
        return self.seconds - (time.monotonic() - self._began)

    @property
    def is_late(self) -> bool:
        """Whether no more jobs may start."""
        return self.seconds_left < -max(self.seconds * _MOST_LATE_PART, 2 * _LEAST_FOR_A_JOB)

    @property
    def keeps_hanging(self) -> bool:
        return self._hangs >= _MOST_HANGS

    @property
    def _has_leak(self) -> bool:
        return any(fault.kind == LEAK for fault in self.findings.faults)

    def scorecard(self) -> Scorecard:
        rule = self.sandbox.rule
        self.findings.parameters[rule.spec] = rule.played_parameters
        return Scorecard(
            allocator=rule.spec,
            randomised=self.checker.is_randomised,
            max_ratio=self.checker.max_ratio,
            required=self.checker.required.spec if self.checker.required else None,
            **vars(self.findings),
        )

    def check_cases(self, cases: list[Instance]) -> None:
        """Examine saved instances, and keep their faults unshrunk."""
        leak = self._prepare(cases)
        if self.checker.required:
            self.findings.breach_searches["the given cases"] = len(cases)
        for case in cases:
            self.findings.probes += 1
            examine = partial(self.checker.examine, instance=case)
            fault = self.sandbox.call(examine)
            if fault and self._excuses(fault):
                fault = self.sandbox.call(examine)  # its claims are still to be checked
            if fault:
                self.findings.faults.append(fault)
        self._keep_leak(leak)
        self._note_unseeded_draws()

    def probe(self, has_games: bool) -> bool:
        """Play the probes, and return whether games can be scored after that."""
        leak = self._prepare([])
        part = _PROBING_PART if has_games else _PROBING_PART_WITHOUT_GAMES
        faults = self._faults_on_probes(max(self.seconds * part, _LEAST_PROBING))
        for fault in faults:
            self.report(fault, self.checker.outside_the_games())
        self._keep_leak(leak)
        self._note_unseeded_draws()
        if self.findings.probes < len(FIXED) and not faults:
            self.note(
                f"It is too slow for all {len(FIXED)} basic probes in this time; raise --seconds."
            )
        is_blocked = self.keeps_hanging or self._has_leak
        if has_games and is_blocked:
            self.note("Its quality is not scored until that is mended.")
        return has_games and not is_blocked

    def attempt(self, job: Callable[[Rule], Any], seconds: float = 0) -> Any:
        """Return the job's result, or None after reporting what stopped it: a fault or the time."""
        try:
            if self.is_late:
                raise TimeoutError
            result = self.sandbox.call(job, self.deadline_for(seconds))
        except TimeoutError:
            self.note_slowness()
            return None
        if not isinstance(result, Fault):
            return result
        self.stopped_by(result)
        return None

    def deadline_for(self, seconds: float) -> float:
        """Return when to give up a job that starts now, and should take `seconds`."""
        return time.monotonic() + max(_JOB_SLACK * seconds, _LEAST_FOR_A_JOB)

    def note_slowness(self) -> None:
        self.note("It is too slow for some scores and claims in this time; raise --seconds.")

    def stopped_by(self, fault: Fault) -> None:
        """Report a fault that has cost a score."""
        self._hangs += fault.kind == HANG
        self.report(fault, self.checker)
        self.note("Some scores are missing, because a fault stopped them.")

    def report(self, fault: Fault, checker: Checker) -> None:
        """Shrink and keep a fault, if it is a new one."""
        known = self.findings.faults
        if any(fault.identity == other.identity for other in known):
            return
        if not self._excuses(fault) and len(known) < _MOST_FAULTS:
            self.show(f"shrinking a fault: {fault.kind}")
            known.append(fault)  # in case of Ctrl-C while it shrinks
            seconds = min(max(self.seconds * _SHRINKING_PART, _LEAST_SHRINKING), _MOST_SHRINKING)
            known[-1] = minimised(self.sandbox, checker, fault, seconds)

    def note(self, text: str) -> None:
        if text not in self.findings.notes:
            self.findings.notes.append(text)

    def show(self, status: str) -> None:
        self._progress(min(1 - self.seconds_left / self.seconds, _MOST_PROGRESS), status)

    def _faults_on_probes(self, seconds: float) -> list[Fault]:
        soonest_end = time.monotonic() + seconds
        found: dict[object, Fault] = {}

        def is_over() -> bool:
            overrun = time.monotonic() - soonest_end
            least_probes = _LEAST_PROBES if overrun < _MOST_OVERRUN else 1
            has_enough = bool(found) or self.findings.probes >= least_probes
            return self.keeps_hanging or (overrun > 0 and has_enough)

        while not is_over():
            for result in self.sandbox.stream(self._examine_probes):
                number = self.findings.probes
                self.findings.probes += 1
                self.show(f"{self.findings.probes:,} probes")
                fault, is_randomised = (result, False) if isinstance(result, Fault) else result
                if is_randomised and not self.checker.is_randomised:
                    self._record_randomised(probe(number, self.checker.seed, self.checker.scope))
                if fault and fault.identity not in found and self._excuses(fault):
                    break  # the sandbox's copy of the checker is out of date
                if fault:
                    self._hangs += fault.kind == HANG
                    found.setdefault(fault.identity, fault)
                if is_over():
                    break
        return list(found.values())

    def _examine_probes(self, rule: Rule) -> Iterator[tuple[Fault | None, bool]]:
        checker = replace(self.checker.outside_the_games(), most_estimated=_MOST_ESTIMATED_VALUES)
        for number in itertools.count(self.findings.probes):
            instance = probe(number, checker.seed, checker.scope)
            yield checker.examine(rule, instance), checker.is_randomised

    def _record_randomised(self, instance: Instance) -> None:
        self.checker.randomness = Randomness.RANDOMISED
        self._randomised_on.append(instance)

    def _excuses(self, fault: Fault) -> bool:
        """Return whether `fault` is a leak that unseeded draws explain, and record those if so."""
        if fault.kind != LEAK or any(fault.instance is each for each in self._leaks_on):
            return False
        checker = self.checker
        if checker.can_check_leaks:
            play = self.sandbox.call(lambda rule: seeded_play(rule, fault.instance, checker.seed))
            if isinstance(play, Fault):
                return False
            if follows_seed_apart(play, self.sandbox.call, checker.seed):
                self._leaks_on.append(fault.instance)
                return False
            checker.randomness = Randomness.UNSEEDED
            self.note(DOES_NOT_REPEAT)
        return True

    def _keep_leak(self, leak: Fault | None) -> None:
        if leak and not self._has_leak and not self._excuses(leak):
            self.findings.faults.append(leak)

    def _note_unseeded_draws(self) -> None:
        """Note draws from a generator that the rule keeps: the checks seed it, but scores don't."""
        seed = self.checker.seed

        def escapes_the_seed(rule: Rule) -> bool:
            plays = (play_instance(rule, instance, seed) for instance in self._randomised_on)
            return not all(follows_seed(play, rule, seed) for play in plays)

        is_open = self._randomised_on and self.checker.can_check_leaks and not self._has_leak
        if is_open and self.sandbox.call(escapes_the_seed) is True:
            self.note(DOES_NOT_REPEAT)

    def _prepare(self, cases: list[Instance]) -> Fault | None:
        """Compile, start the clock and take a first look. Return a leak, if one shows already."""
        scope = self.checker.scope
        _compile_for(self.sandbox, probe(0, 0, scope))
        self._began = time.monotonic()
        if self.sandbox.rule.is_deterministic:
            return None
        seed = self.checker.seed
        rng = np.random.default_rng(seed)
        samples = (scope.draw(kind, size, rng) for size in _SAMPLE_SIZES for kind in KINDS)
        sample = _Sample(self.sandbox, [*cases, *samples], seed)
        if (instance := sample.first_randomised()) is not None:
            self._record_randomised(instance)
        leak = sample.leak_when_reversed()
        # Every later check must know of unseeded draws, or it would take them for a leak.
        return None if leak and self.checker.is_randomised and self._excuses(leak) else leak


class _Sample:
    """Some instances, played one after another in a new process, and again in others.

    Each process starts from the same state, so what leaks is not mistaken for chance.
    """

    def __init__(self, sandbox: Sandbox, instances: list[Instance], seed: int) -> None:
        self._sandbox = sandbox
        self._instances = instances
        self._seed = seed
        self._plays = self._play(range(len(instances)))

    def first_randomised(self) -> Instance | None:
        """Return the first instance on which the detector finds the rule to be randomised."""
        other_seed = self._seed + 1

        def detect(rule: Rule) -> Iterator[int]:
            for number in range(max(self._plays, default=-1) + 1):
                with contextlib.suppress(AllocatorError):  # the probes report it
                    if number not in self._plays:  # it failed, but it is part of the history
                        seeded_play(rule, self._instances[number], other_seed)
                        continue
                    seed_kept_generators(rule, other_seed)
                    if randomness_of(self._plays[number], rule, other_seed).is_randomised:
                        yield number
                        return

        numbers = self._results(detect)
        return self._instances[numbers[0]] if numbers else None

    def leak_when_reversed(self) -> Fault | None:
        """Return a leak if the order of the instances changes the shares of one."""
        backwards = self._play(range(len(self._instances))[::-1])
        leaks = (
            leak_between(
                first=self._plays[number].shares[0],
                again=backwards[number].shares[0],
                how="played after other episodes",
                rule=self._sandbox.rule,
                instance=self._instances[number],
            )
            for number in sorted(self._plays.keys() & backwards)
        )
        return next(filter(None, leaks), None)

    def _play(self, order: range) -> dict[int, Play]:
        def play_all(rule: Rule) -> Iterator[tuple[int, Play]]:
            for number in order:
                with contextlib.suppress(AllocatorError):  # the probes report it
                    yield number, seeded_play(rule, self._instances[number], self._seed)

        return dict(self._results(play_all))

    def _results(self, job: Callable[[Rule], Iterator[Any]]) -> list[Any]:
        deadline = time.monotonic() + _SAMPLING_SECONDS
        patience = min(self._sandbox.patience, _SAMPLING_PATIENCE)
        results = self._sandbox.stream(job, deadline, patience)
        return [result for result in results if not isinstance(result, Fault)]


def _compile_for(sandbox: Sandbox, plain: Instance) -> None:
    """Compile and import once, in this process, what every sandbox would otherwise repeat."""
    rule = sandbox.rule
    for spec in (rule.spec if rule.is_built_in else "pace", "myopic-greedy"):
        warm_up(make_match(spec, agents=2))
    water_fill([1.0], [1.0])
    warm_up_solvers()
    if rule.is_built_in:
        return
    _preload_torch(sandbox, plain)
    # A play here leaves its state in every sandbox, where it may hide a leak, so it needs a cause.
    has_jitted = any(map(is_jitted, objects_kept_by(rule.source)))
    if has_jitted and sandbox.call(partial(_compiles, plain=plain)) is True:
        shares_of(rule, plain, 0)


def _compiles(rule: Rule, plain: Instance) -> bool:
    """Return whether a play has Numba compile, or load, one of the user's functions."""
    jitted = list(filter(is_jitted, objects_kept_by(rule.source)))

    def versions() -> int:
        return sum(len(getattr(function, "signatures", ())) for function in jitted)

    before = versions()
    shares_of(rule, plain, 0)
    return versions() > before


def _preload_torch(sandbox: Sandbox, plain: Instance) -> None:
    """Import torch here if a play imports it, since in each sandbox that would pass for a hang."""

    def asks_for_torch(rule: Rule) -> bool:
        sys.modules["torch"] = None  # type: ignore[assignment]  # the import then fails at once
        try:
            shares_of(rule, plain, 0)
        except AllocatorError as error:
            cause = error.__cause__
            return isinstance(cause, ImportError) and str(cause.name).split(".")[0] == "torch"
        return False

    patience = min(sandbox.patience, _SAMPLING_PATIENCE)
    if "torch" not in sys.modules and sandbox.call(asks_for_torch, patience=patience) is True:
        with contextlib.suppress(ImportError):  # the probes report it
            importlib.import_module("torch")
