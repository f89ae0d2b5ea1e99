"""The soundness half of a stress test: probing, and keeping the faults that anything turns up."""

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from numba.extending import is_jitted

from nashgym import streams
from nashgym.adversaries.islands import warm_up
from nashgym.allocators.entrant import Entrant, as_entrant
from nashgym.game.rules import Game
from nashgym.instance import Instance
from nashgym.offline.optimum import solve
from nashgym.studies.progress import Progress
from nashgym.studies.stress import quality
from nashgym.studies.stress.character import acquaint, is_unseeded_on
from nashgym.studies.stress.checks import Examiner
from nashgym.studies.stress.fault import CLAIM, CRASH, HANG, LEAK, Fault
from nashgym.studies.stress.minimising import minimised
from nashgym.studies.stress.probes import FIXED, probe
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.studies.stress.scorecard import Scorecard
from nashgym.studies.stress.seeding import shares_of
from nashgym.user_code import objects_kept_by

_PROBING_PART, _LEAST_PROBING = 0.2, 1.0
_MOST_FAULTS, _MOST_HANGS = 8, 2
_COMPILING_PATIENCE = 60.0
_LEAST_FOR_A_JOB = 5.0
_MOST_ESTIMATED_VALUES = 200


class Inquiry:
    def __init__(
        self, sandbox: Sandbox, examiner: Examiner, seconds: float, progress: Progress
    ) -> None:
        self.sandbox, self.examiner = sandbox, examiner
        self.seconds, self.progress = seconds, progress
        self.card = Scorecard(sandbox.entrant.spec)
        self.hangs, self.began = 0, time.monotonic()

    @property
    def left(self) -> float:
        return self.seconds - (time.monotonic() - self.began)

    @property
    def keeps_hanging(self) -> bool:
        return self.hangs >= _MOST_HANGS

    def check_cases(self, cases: list[Instance]) -> None:
        leak = self._prepare(cases, [])
        for case in cases:
            self.card.probes += 1
            if fault := self.sandbox.call(partial(self.examiner.examine, instance=case)):
                self.card.faults.append(fault)
        self._keep_leak(leak)

    def probe(self, games: list[Game]) -> bool:
        """Returns whether the games can be scored after that."""
        leak = self._prepare([], games)
        deadline = time.monotonic() + max(
            self.seconds * (_PROBING_PART if games else 0.9), _LEAST_PROBING
        )
        found: dict[object, Fault] = {}
        while time.monotonic() < deadline and not self.keeps_hanging:
            for result in self.sandbox.stream(self._examine_probes, deadline):
                self.card.probes += 1
                self.show(f"{self.card.probes:,} probes")
                fault, randomised = (result, False) if isinstance(result, Fault) else result
                self.examiner.randomised |= randomised
                if fault:
                    self.hangs += fault.kind == HANG
                    found.setdefault(fault.identity, fault)
        for fault in found.values():
            self.report(fault, replace(self.examiner, max_ratio=None))
        self._keep_leak(leak)
        if self.card.probes < len(FIXED) and not found:
            self.note(
                f"It is too slow for all {len(FIXED)} basic probes in this time; raise --seconds."
            )
        blocked = self.keeps_hanging or any(fault.kind == LEAK for fault in self.card.faults)
        if games and blocked:
            self.note("Its quality is not scored until that is mended.")
        return bool(games) and not blocked

    def attempt(self, job: Callable[[Entrant], Any], seconds: float = 0) -> Any:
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
        self.report(result, self.examiner)
        self.note("Some scores are missing, because a fault stopped them.")
        return None

    def report(self, fault: Fault, examiner: Examiner) -> None:
        known = self.card.faults
        # The line at which these are caught varies, so each kind is reported once.
        once = fault.kind in (HANG, CRASH, CLAIM)
        if any(fault.identity == f.identity or (once and fault.kind == f.kind) for f in known):
            return
        if fault.kind == LEAK and is_unseeded_on(self.sandbox, fault.instance, examiner.seed):
            self.examiner.randomised, self.examiner.repeatable = True, False
        elif len(known) < _MOST_FAULTS:
            self.show(f"shrinking a fault: {fault.kind}")
            known.append(fault)  # in case of Ctrl-C while it shrinks
            known[-1] = minimised(
                self.sandbox, examiner, fault, min(max(self.seconds / 10, 0.7), 4)
            )

    def note(self, text: str) -> None:
        self.card.notes += [text] * (text not in self.card.notes)

    def show(self, status: str) -> None:
        self.progress(min(1 - self.left / self.seconds, 0.99), status)

    def _examine_probes(self, entrant: Entrant) -> Iterator[tuple[Fault | None, bool]]:
        examiner = replace(self.examiner, max_ratio=None, most_estimated=_MOST_ESTIMATED_VALUES)
        for number in itertools.count(self.card.probes):
            yield examiner.examine(entrant, probe(number, examiner.seed)), examiner.randomised

    def _prepare(self, cases: list[Instance], games: list[Game]) -> Fault | None:
        """Compile once, here, and not in every sandbox. Returns a leak, if that shows already."""
        entrant = self.sandbox.entrant
        for constraint in {"balanced", *(game.constraint.spec for game in games)}:
            warm_up(quality.game_of(as_entrant("uniform"), constraint, 2))
        for allocator in [entrant] * entrant.is_built_in + [
            *map(as_entrant, quality.RIVALS * bool(games))
        ]:
            warm_up(quality.game_of(allocator, "free", 2))
        solve(streams.uniform_types(8, 600))  # large enough for the interior-point method
        if any(map(is_jitted, objects_kept_by(entrant.source))) and not entrant.is_built_in:
            play = partial(shares_of, instance=probe(0, 0), seed=0)
            if not isinstance(self.sandbox.call(play, patience=_COMPILING_PATIENCE), Fault):
                play(entrant)
        self.began = time.monotonic()
        return None if entrant.has_exact_twin else acquaint(self.sandbox, self.examiner, cases)

    def _keep_leak(self, leak: Fault | None) -> None:
        if leak and self.examiner.repeatable and all(f.kind != LEAK for f in self.card.faults):
            self.card.faults.append(leak)
