"""The soundness half of a stress test: probing, and keeping the faults that anything turns up."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numba.extending import is_jitted

from nashgym.adversaries.warming import warm_up, warm_up_solvers
from nashgym.core.arrays import Floats
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import Instance
from nashgym.core.progress import Progress
from nashgym.game.game import make_match
from nashgym.numeric.water_filling import water_fill
from nashgym.results.fault import LEAK, Fault
from nashgym.results.scorecard import Scorecard
from nashgym.studies.stress.checks import Checker, leak_between, shares_of
from nashgym.studies.stress.minimising import minimised
from nashgym.studies.stress.probes import FIXED, KINDS, of_kind, probe
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.usercode.calls import HANG
from nashgym.usercode.loading import objects_kept_by
from nashgym.usercode.rules import Rule

_PROBING_PART, _LEAST_PROBING, _MOST_OVERRUN = 0.2, 1.0, 20.0
_LEAST_PROBES = len(KINDS)
_MOST_FAULTS, _MOST_HANGS = 8, 2
_LEAST_FOR_A_JOB = 5.0
_MOST_ESTIMATED_VALUES = 200
_SAMPLING_SECONDS, _SAMPLING_PATIENCE = 2.0, 0.5
_TRIES = 10


class StressTest:
    """One run: its clock, its sandbox, and the scorecard so far."""

    def __init__(
        self, sandbox: Sandbox, checker: Checker, seconds: float, progress: Progress
    ) -> None:
        self.sandbox, self.checker = sandbox, checker
        self.seconds, self.progress = seconds, progress
        self.card = Scorecard(sandbox.rule.spec)
        self.hangs, self.began = 0, time.monotonic()

    @property
    def left(self) -> float:
        return self.seconds - (time.monotonic() - self.began)

    @property
    def keeps_hanging(self) -> bool:
        return self.hangs >= _MOST_HANGS

    def check_cases(self, cases: list[Instance]) -> None:
        leak = self._prepare(cases)
        for case in cases:
            self.card.probes += 1
            if fault := self.sandbox.call(partial(self.checker.examine, instance=case)):
                self.card.faults.append(fault)
        self._keep_leak(leak)

    def probe(self, scores: bool) -> bool:
        """Returns whether the games can be scored after that."""
        leak = self._prepare([])
        seconds = max(self.seconds * (_PROBING_PART if scores else 0.9), _LEAST_PROBING)
        soonest = time.monotonic() + seconds
        found: dict[object, Fault] = {}

        def is_over() -> bool:
            """However slowly the rule starts, the plainest probes are played."""
            late = time.monotonic() - soonest
            has_enough = found or self.card.probes >= (_LEAST_PROBES if late < _MOST_OVERRUN else 1)
            return self.keeps_hanging or bool(late > 0 and has_enough)

        while not is_over():
            for result in self.sandbox.stream(self._examine_probes):
                self.card.probes += 1
                self.show(f"{self.card.probes:,} probes")
                fault, randomised = (result, False) if isinstance(result, Fault) else result
                self.checker.randomised |= randomised
                if fault:
                    self.hangs += fault.kind == HANG
                    found.setdefault(fault.identity, fault)
                if is_over():
                    break
        for fault in found.values():
            self.report(fault, replace(self.checker, max_ratio=None))
        self._keep_leak(leak)
        if self.card.probes < len(FIXED) and not found:
            self.note(
                f"It is too slow for all {len(FIXED)} basic probes in this time; raise --seconds."
            )
        blocked = self.keeps_hanging or any(fault.kind == LEAK for fault in self.card.faults)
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
        known = self.card.faults
        if any(fault.identity == other.identity for other in known):
            return
        if fault.kind == LEAK and _is_unseeded_on(self.sandbox, fault.instance, checker.seed):
            self.checker.randomised, self.checker.repeatable = True, False
        elif len(known) < _MOST_FAULTS:
            self.show(f"shrinking a fault: {fault.kind}")
            known.append(fault)  # in case of Ctrl-C while it shrinks
            known[-1] = minimised(self.sandbox, checker, fault, min(max(self.seconds / 10, 0.7), 4))

    def note(self, text: str) -> None:
        if text not in self.card.notes:
            self.card.notes.append(text)

    def show(self, status: str) -> None:
        self.progress(min(1 - self.left / self.seconds, 0.99), status)

    def _examine_probes(self, rule: Rule) -> Iterator[tuple[Fault | None, bool]]:
        checker = replace(self.checker, max_ratio=None, most_estimated=_MOST_ESTIMATED_VALUES)
        for number in itertools.count(self.card.probes):
            yield checker.examine(rule, probe(number, checker.seed)), checker.randomised

    def _prepare(self, cases: list[Instance]) -> Fault | None:
        """Compile once, here, and not in every sandbox. Returns a leak, if that shows already."""
        rule = self.sandbox.rule
        for spec in (rule.spec if rule.is_built_in else "pace", "myopic-greedy"):
            warm_up(make_match(spec, agents=2))
        water_fill([1.0], [1.0])
        warm_up_solvers()
        if any(map(is_jitted, objects_kept_by(rule.source))) and not rule.is_built_in:
            play = partial(shares_of, instance=probe(0, 0), seed=0)
            if not isinstance(self.sandbox.call(play), Fault):
                play(rule)
        self.began = time.monotonic()
        return None if rule.is_built_in else _acquaint(self.sandbox, self.checker, cases)

    def _keep_leak(self, leak: Fault | None) -> None:
        if leak and self.checker.repeatable and all(f.kind != LEAK for f in self.card.faults):
            self.card.faults.append(leak)


def _acquaint(sandbox: Sandbox, checker: Checker, cases: list[Instance]) -> Fault | None:
    """Tell `checker` whether the allocator is randomised, and return a leak if the order matters.

    Each sample is a new process, so state that leaks is not mistaken for randomness.
    """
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

    def differs(other: dict[int, Floats]) -> bool:
        return any(
            not np.array_equal(first[number], other[number]) for number in first.keys() & other
        )

    first = sample(checker.seed, in_order)
    if differs(sample(checker.seed + 1, in_order)):
        checker.randomised = True
        checker.repeatable = not differs(sample(checker.seed, in_order))
    backwards = sample(checker.seed, in_order[::-1]) if checker.repeatable else {}
    how = "played after other episodes"
    leaks = (
        leak_between(first[n], backwards[n], how, sandbox.rule, instances[n])
        for n in sorted(first.keys() & backwards)
    )
    return next(filter(None, leaks), None)


def _is_unseeded_on(sandbox: Sandbox, instance: Instance, seed: int) -> bool:
    """Whether new processes with one seed play it differently, which no leak would explain."""
    plays = [sandbox.call(partial(shares_of, instance=instance, seed=seed)) for _ in range(_TRIES)]
    return len({play.tobytes() for play in plays if not isinstance(play, Fault)}) > 1
