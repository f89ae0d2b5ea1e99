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
from nashgym.core.arrays import Floats
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import Instance
from nashgym.core.progress import Progress
from nashgym.game.game import make_match
from nashgym.game.randomness import DOES_NOT_REPEAT, follows_seed, sample_runs, seed_kept_generators
from nashgym.game.referee import play_instance
from nashgym.numeric.water_filling import water_fill
from nashgym.results.fault import LEAK, Fault
from nashgym.results.scorecard import Scorecard, WorstCase
from nashgym.studies.stress.checks import Checker, leak_between, shares_of
from nashgym.studies.stress.probes import FIXED, KINDS, of_kind, probe
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.studies.stress.shrinker import minimised
from nashgym.usercode.calls import HANG
from nashgym.usercode.lookup import objects_kept_by
from nashgym.usercode.rules import Rule

_PROBING_PART, _LEAST_PROBING, _MOST_OVERRUN = 0.2, 1.0, 20.0
_LEAST_PROBES = len(KINDS)
_MOST_FAULTS, _MOST_HANGS = 8, 2
_LEAST_FOR_A_JOB = 5.0
_MOST_ESTIMATED_VALUES = 200
_SAMPLING_SECONDS, _SAMPLING_PATIENCE = 2.0, 0.5
_TRIES = 10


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


class StressTest:
    """One run: its clock, its sandbox, and the scorecard so far."""

    def __init__(
        self, sandbox: Sandbox, checker: Checker, seconds: float, progress: Progress
    ) -> None:
        self.sandbox, self.checker = sandbox, checker
        self.seconds, self.progress = seconds, progress
        self.findings = Findings()
        self.hangs, self.began = 0, time.monotonic()
        self._lotteries: list[Instance] = []  # on which chance was seen to decide

    @property
    def left(self) -> float:
        return self.seconds - (time.monotonic() - self.began)

    @property
    def keeps_hanging(self) -> bool:
        return self.hangs >= _MOST_HANGS

    def scorecard(self) -> Scorecard:
        return Scorecard(
            allocator=self.sandbox.rule.spec,
            randomised=self.checker.randomised,
            **vars(self.findings),
        )

    def check_cases(self, cases: list[Instance]) -> None:
        leak = self._prepare(cases)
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

    def probe(self, scores: bool) -> bool:
        """Returns whether the games can be scored after that."""
        leak = self._prepare([])
        seconds = max(self.seconds * (_PROBING_PART if scores else 0.9), _LEAST_PROBING)
        soonest = time.monotonic() + seconds
        found: dict[object, Fault] = {}

        def is_over() -> bool:
            """However slowly the rule starts, the plainest probes are played."""
            late = time.monotonic() - soonest
            has_enough = found or self.findings.probes >= (
                _LEAST_PROBES if late < _MOST_OVERRUN else 1
            )
            return self.keeps_hanging or bool(late > 0 and has_enough)

        while not is_over():
            for result in self.sandbox.stream(self._examine_probes):
                self.findings.probes += 1
                self.show(f"{self.findings.probes:,} probes")
                fault, randomised = (result, False) if isinstance(result, Fault) else result
                if randomised and not self.checker.randomised:
                    self.checker.randomised = True
                    self._lotteries.append(probe(self.findings.probes - 1, self.checker.seed))
                if fault and fault.identity not in found and self._excuses(fault):
                    break  # the sandbox's copy of the checker is out of date
                if fault:
                    self.hangs += fault.kind == HANG
                    found.setdefault(fault.identity, fault)
                if is_over():
                    break
        for fault in found.values():
            self.report(fault, replace(self.checker, max_ratio=None))
        self._keep_leak(leak)
        self._note_unseeded_draws()
        if self.findings.probes < len(FIXED) and not found:
            self.note(
                f"It is too slow for all {len(FIXED)} basic probes in this time; raise --seconds."
            )
        blocked = self.keeps_hanging or any(fault.kind == LEAK for fault in self.findings.faults)
        if scores and blocked:
            self.note("Its quality is not scored until that is mended.")
        return scores and not blocked

    def attempt(self, job: Callable[[Rule], Any], seconds: float = 0) -> Any:
        """The job's result, or None after reporting what stopped it: a fault or the clock."""
        try:
            if self.left < -max(self.seconds / 4, 2 * _LEAST_FOR_A_JOB):
                raise TimeoutError
            result = self.sandbox.call(job, time.monotonic() + max(3 * seconds, _LEAST_FOR_A_JOB))
        except TimeoutError:
            self.note("It is too slow for some scores and claims in this time; raise --seconds.")
            return None
        if not isinstance(result, Fault):
            return result
        self.hangs += result.kind == HANG
        self.report(result, self.checker)
        self.note("Some scores are missing, because a fault stopped them.")
        return None

    def report(self, fault: Fault, checker: Checker) -> None:
        known = self.findings.faults
        if any(fault.identity == other.identity for other in known):
            return
        if not self._excuses(fault) and len(known) < _MOST_FAULTS:
            self.show(f"shrinking a fault: {fault.kind}")
            known.append(fault)  # in case of Ctrl-C while it shrinks
            known[-1] = minimised(self.sandbox, checker, fault, min(max(self.seconds / 10, 0.7), 4))

    def note(self, text: str) -> None:
        if text not in self.findings.notes:
            self.findings.notes.append(text)

    def show(self, status: str) -> None:
        self.progress(min(1 - self.left / self.seconds, 0.99), status)

    def _excuses(self, fault: Fault) -> bool:
        """Return whether `fault` is a leak that unseeded draws explain, and record those if so."""
        if fault.kind != LEAK:
            return False
        checker = self.checker
        if checker.repeatable and _is_unseeded_on(self.sandbox, fault.instance, checker.seed):
            checker.randomised = True
            checker.repeatable = False
            self.note(DOES_NOT_REPEAT)
        return not checker.repeatable

    def _note_unseeded_draws(self) -> None:
        """The checks seed the generators that a rule keeps, but its scores and replays do not."""
        seed = self.checker.seed

        def escapes_the_seed(rule: Rule) -> bool:
            plays = (play_instance(rule, instance, seed) for instance in self._lotteries)
            return not all(follows_seed(play, rule, seed) for play in plays)

        leaks = any(fault.kind == LEAK for fault in self.findings.faults)
        if not self.checker.repeatable or (
            self._lotteries and not leaks and self.sandbox.call(escapes_the_seed) is True
        ):
            self.note(DOES_NOT_REPEAT)

    def _examine_probes(self, rule: Rule) -> Iterator[tuple[Fault | None, bool]]:
        checker = replace(self.checker, max_ratio=None, most_estimated=_MOST_ESTIMATED_VALUES)
        for number in itertools.count(self.findings.probes):
            yield checker.examine(rule, probe(number, checker.seed)), checker.randomised

    def _prepare(self, cases: list[Instance]) -> Fault | None:
        """Compile once, here, and not in every sandbox. Returns a leak, if that shows already."""
        rule = self.sandbox.rule
        for spec in (rule.spec if rule.is_built_in else "pace", "myopic-greedy"):
            warm_up(make_match(spec, agents=2))
        water_fill([1.0], [1.0])
        warm_up_solvers()
        if not rule.is_built_in:
            _preload_torch(self.sandbox)
        if any(map(is_jitted, objects_kept_by(rule.source))) and not rule.is_built_in:
            play = partial(shares_of, instance=probe(0, 0), seed=0)
            if not isinstance(self.sandbox.call(play), Fault):
                play(rule)
        self.began = time.monotonic()
        return None if rule.is_deterministic else self._acquaint(cases)

    def _keep_leak(self, leak: Fault | None) -> None:
        if leak and all(f.kind != LEAK for f in self.findings.faults) and not self._excuses(leak):
            self.findings.faults.append(leak)

    def _acquaint(self, cases: list[Instance]) -> Fault | None:
        """Record whether the allocator is randomised, and return a leak if the order matters.

        Each sample is a new process, so state that leaks is not mistaken for randomness.
        """
        sandbox, checker = self.sandbox, self.checker
        rng = np.random.default_rng(checker.seed)
        instances = [
            *cases,
            *(of_kind(kind, *size, rng) for size in ((4, 2), (8, 4)) for kind in KINDS),
        ]
        in_order = list(range(len(instances)))

        def sample(seed: int, order: list[int]) -> dict[int, Floats]:
            def play_all(rule: Rule) -> Iterator[tuple[int, Floats]]:
                for number in order:
                    try:
                        yield number, shares_of(rule, instances[number], seed)
                    except AllocatorError:  # the probes report it
                        continue

            deadline, patience = (
                time.monotonic() + _SAMPLING_SECONDS,
                min(sandbox.patience, _SAMPLING_PATIENCE),
            )
            return dict(
                pair
                for pair in sandbox.stream(play_all, deadline, patience)
                if not isinstance(pair, Fault)
            )

        def differing(other: dict[int, Floats]) -> list[int]:
            both = sorted(first.keys() & other)
            return [number for number in both if not np.array_equal(first[number], other[number])]

        first = sample(checker.seed, in_order)
        if changed := differing(sample(checker.seed + 1, in_order)):
            self._lotteries.append(instances[changed[0]])
            checker.randomised = True
            checker.repeatable = not differing(sample(checker.seed, in_order))
        backwards = sample(checker.seed, in_order[::-1]) if checker.repeatable else {}
        how = "played after other episodes"
        leaks = (
            leak_between(first[n], backwards[n], how, sandbox.rule, instances[n])
            for n in sorted(first.keys() & backwards)
        )
        return next(filter(None, leaks), None)


def _preload_torch(sandbox: Sandbox) -> None:
    """Import torch here if a play imports it, since in each sandbox that would pass for a hang."""

    def asks_for_torch(rule: Rule) -> bool:
        sys.modules["torch"] = None  # type: ignore[assignment]  # the import then fails at once
        try:
            shares_of(rule, probe(0, 0), 0)
        except AllocatorError as error:
            cause = error.__cause__
            return isinstance(cause, ImportError) and str(cause.name).split(".")[0] == "torch"
        return False

    patience = min(sandbox.patience, _SAMPLING_PATIENCE)
    if "torch" not in sys.modules and sandbox.call(asks_for_torch, patience=patience) is True:
        with contextlib.suppress(ImportError):  # the probes report it
            importlib.import_module("torch")


def _is_unseeded_on(sandbox: Sandbox, instance: Instance, seed: int) -> bool:
    """Whether new processes with one seed play it differently, which no leak would explain."""

    def runs_of(rule: Rule) -> bytes:
        seed_kept_generators(rule, seed)
        return sample_runs(play_instance(rule, instance, seed), rule, seed).tobytes()

    seen = set()
    for _ in range(_TRIES):
        if not isinstance(runs := sandbox.call(runs_of), Fault):
            seen.add(runs)
        if len(seen) > 1:
            return True
    return False
