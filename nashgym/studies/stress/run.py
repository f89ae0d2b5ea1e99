"""The stress test from start to end."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nashgym.adversaries.hunt import check_seconds
from nashgym.adversaries.islands import warm_up
from nashgym.allocators.entrant import AllocatorLike, Entrant, as_entrant
from nashgym.display import finite_or_none
from nashgym.errors import Interrupted, brief, require, whole_number
from nashgym.files.atomic import PathLike, check_writable
from nashgym.game.rules import Game
from nashgym.instance import Instance, Origin
from nashgym.studies.progress import Progress, silent
from nashgym.studies.stored_game import load, origin_of
from nashgym.studies.stress import quality
from nashgym.studies.stress.character import examiner_for, traits
from nashgym.studies.stress.checks import Examiner
from nashgym.studies.stress.fault import CLAIM, CRASH, HANG, LEAK, Fault
from nashgym.studies.stress.minimising import minimised
from nashgym.studies.stress.probes import probes
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.studies.stress.scorecard import RECORD, Scorecard, WorstCase, write_scorecard

DEFAULT_SECONDS, DEFAULT_PATIENCE = 40.0, 2.0

_PROBING_PART = 0.2
_LEAST_PROBING = 1.0
_SEARCH_RUNS = 16
_MOST_FAULTS, _MOST_HANGS = 8, 2
# What a search costs for each evaluation, over a bare play and solve.
_SEARCH_OVERHEAD = 1.3


def stress(
    allocator: AllocatorLike,
    *,
    seconds: float = DEFAULT_SECONDS,
    out: PathLike | None = None,
    max_ratio: float | None = None,
    constraints: Sequence[str] = quality.CONSTRAINTS,
    agents: Sequence[int] = quality.AGENTS,
    cases: Sequence[Any] = (),
    patience: float = DEFAULT_PATIENCE,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Scorecard:
    """Look for faults in an allocator, score it beside the published ones, and check its claims.

    Args:
        seconds: roughly how long to take.
        out: a folder for the scorecard and its instances.
        max_ratio: a claim that no Nash ratio in the games below is higher.
        constraints, agents: the games to search. With no constraint, only the probes run.
        cases: saved instances. If there are any, only they are checked.
        patience: the seconds after which one call counts as a hang.

    On Ctrl-C it saves, and raises `Interrupted`.
    """
    for span in (seconds, patience):
        check_seconds(span)
    require(
        max_ratio is None or 1 <= max_ratio < math.inf,
        f"max_ratio must be at least 1, not {brief(max_ratio)}",
    )
    entrant, instances = as_entrant(allocator), [load(case) for case in cases]
    games = [quality.game_of(entrant, c, n) for c in constraints for n in sorted(set(agents))]
    if out is not None:
        check_writable(Path(out) / RECORD, overwrite=overwrite, size=2**18)
    largest = max(
        [instance.values.size for instance in instances] + [g.agents * g.items for g in games],
        default=0,
    )
    interrupted = False
    with Sandbox(entrant, patience, largest) as sandbox:
        test = _StressTest(
            sandbox, Examiner(whole_number("seed", seed, 0), max_ratio), seconds, progress
        )
        try:
            test.check_cases(instances) if instances else test.run(games)
        except KeyboardInterrupt:
            interrupted = True
            test.card.notes.append("Stopped early by Ctrl-C.")
    if out is not None:
        flags = {
            "--max-ratio": max_ratio,
            "--seed": seed,
            "--patience": patience != DEFAULT_PATIENCE and patience,
        }
        write_scorecard(
            test.card, Path(out), [str(part) for flag in flags.items() if flag[1] for part in flag]
        )
    if interrupted:
        raise Interrupted(test.card)
    return test.card


class _StressTest:
    def __init__(
        self, sandbox: Sandbox, examiner: Examiner, seconds: float, progress: Progress
    ) -> None:
        self.sandbox, self.examiner, self.seconds, self.progress = (
            sandbox,
            examiner,
            seconds,
            progress,
        )
        self.card = Scorecard(sandbox.entrant.spec)
        self.hangs, self.began = 0, time.monotonic()

    def check_cases(self, cases: list[Instance]) -> None:
        self._prepare(cases, [])
        for case in cases:
            self.card.probes += 1
            if fault := self.sandbox.call(partial(self.examiner.examine, instance=case)):
                self.card.faults.append(fault)

    def run(self, games: list[Game]) -> None:
        self._prepare([], games)
        self._probe(max(self.seconds * (_PROBING_PART if games else 0.9), _LEAST_PROBING))
        if not games:
            return
        if self.hangs >= _MOST_HANGS or any(fault.kind == LEAK for fault in self.card.faults):
            self.card.notes.append("Its quality is not scored until that is mended.")
            return
        self.card.traits = self._attempt(lambda entrant: traits(entrant, self.examiner)) or {}
        self.sandbox.entrant = replace(
            self.sandbox.entrant, runs=_SEARCH_RUNS if self.examiner.randomised else 1
        )
        rivals = [as_entrant(spec) for spec in quality.RIVALS if spec != self.card.allocator]
        self._score_average(rivals)
        library, extra = quality.record_library(), self._games_for_guarantees(games)
        # A larger game needs more evaluations, and each costs more.
        weights = [game.agents for game in games] + [game.agents / 2 for game in extra]
        for index, game in enumerate([*games, *extra]):
            if self.hangs >= _MOST_HANGS:
                self.card.notes.append("The other searches were left out, because it hangs.")
                break
            self._show(f"searching {game.constraint.spec} with {game.agents} agents")
            left = max(self.seconds - (time.monotonic() - self.began), 0)
            self._search(
                game,
                rivals if index < len(games) else [],
                library,
                left * weights[index] / sum(weights[index:]),
            )

    def _prepare(self, cases: list[Instance], games: list[Game]) -> None:
        """Load the kernels once, here, and not in every sandbox."""
        for constraint in {"balanced", *(game.constraint.spec for game in games)}:
            warm_up(quality.game_of(as_entrant("uniform"), constraint, 2))
        entrant = self.sandbox.entrant
        for allocator in [entrant] * entrant.is_built_in + [
            as_entrant(spec) for spec in quality.RIVALS * bool(games)
        ]:
            warm_up(quality.game_of(allocator, "free", 2))
        quality.solve_a_large_one()
        self.began = time.monotonic()
        self.examiner = examiner_for(self.sandbox, self.examiner, cases)
        self.card.randomised = self.examiner.randomised

    def _probe(self, seconds: float) -> None:
        deadline, examiner = time.monotonic() + seconds, replace(self.examiner, max_ratio=None)
        found: list[Fault] = []

        def examine_from(entrant: Entrant) -> Iterator[Fault | None]:
            for _, instance in probes(examiner.seed, self.card.probes):
                yield examiner.examine(entrant, instance, claims=instance.items <= 400)

        while time.monotonic() < deadline and self.hangs < _MOST_HANGS:
            for fault in self.sandbox.stream(examine_from, deadline):
                self.card.probes += 1
                self._show(f"{self.card.probes:,} probes")
                self.hangs += bool(fault and fault.kind == HANG)
                if fault and fault.identity not in [other.identity for other in found]:
                    found.append(fault)
        for fault in found:
            self._report(fault, examiner)

    def _score_average(self, rivals: list[Entrant]) -> None:
        seed = self.examiner.seed
        if own := self._attempt(lambda entrant: quality.average_case(entrant, seed)):
            rows = {self.card.allocator: own} | {
                r.spec: quality.average_case(r, seed) for r in rivals
            }
            self.card.average = {
                name: {k: finite_or_none(v) for k, v in row.items()} for name, row in rows.items()
            }

    def _games_for_guarantees(self, games: list[Game]) -> list[Game]:
        """A guarantee may be on another objective, or assume less than any of the constraints."""
        entrant = self.sandbox.entrant
        objectives = sorted({g.objective for g in entrant.guarantees() if g.kind == "finite"})
        constraints = ["free", *dict.fromkeys(game.constraint.spec for game in games)]
        agents = games[len(games) // 2].agents
        return [
            quality.game_of(entrant, c, agents, o)
            for o in objectives
            for c in constraints
            if o != "nash" or c == "free"
        ]

    def _search(
        self, game: Game, rivals: list[Entrant], library: list[Instance], seconds: float
    ) -> None:
        seed = self.examiner.seed
        cost = self._attempt(
            lambda entrant: quality.seconds_an_evaluation(replace(game, allocator=entrant))
        )
        if cost is None:
            return
        cost += sum(
            quality.seconds_an_evaluation(replace(game, allocator=rival)) for rival in rivals
        )
        evaluations = max(int(float(f"{seconds / cost / _SEARCH_OVERHEAD:.2g}")), 20)

        def attack(entrant: Entrant) -> tuple[Instance, Any]:
            replay = quality.worst_case(
                replace(game, allocator=entrant), library, evaluations, seed
            )
            return replay.instance, replay.shares

        if (found := self._attempt(attack)) is None:
            return
        examiner = self.examiner if rivals else replace(self.examiner, max_ratio=None)
        case = found[0].replace(origin=Origin(constraint=origin_of(found[0]).constraint))
        if fault := self.sandbox.call(lambda entrant: examiner.examine(entrant, case)):
            self._report(fault, examiner)
        if rivals:
            replays = [
                quality.worst_case(replace(game, allocator=r), library, evaluations, seed)
                for r in rivals
            ]
            ratios = {replay.allocator: finite_or_none(replay.ratio) for replay in replays}
            self.card.worst.append(WorstCase(found[0], found[1], evaluations, ratios))

    def _attempt(self, job: Any) -> Any:
        """The job's result, or None after reporting the fault that stopped it."""
        result = self.sandbox.call(job)
        if not isinstance(result, Fault):
            return result
        self.hangs += result.kind == HANG
        self._report(result, self.examiner)
        note = "Some scores are missing, because a fault stopped them."
        self.card.notes += [note] * (note not in self.card.notes)
        return None

    def _report(self, fault: Fault, examiner: Examiner) -> None:
        known = self.card.faults
        # The line at which a hang or a crash is caught varies, so each is reported once.
        once = fault.kind in (HANG, CRASH, CLAIM) and any(
            other.kind == fault.kind for other in known
        )
        if (
            not once
            and len(known) < _MOST_FAULTS
            and fault.identity not in [other.identity for other in known]
        ):
            self._show(f"shrinking a fault: {fault.kind}")
            known.append(fault)  # in case of Ctrl-C while it shrinks
            known[-1] = minimised(
                self.sandbox, examiner, fault, min(max(self.seconds / 10, 0.7), 4)
            )

    def _show(self, status: str) -> None:
        self.progress(min((time.monotonic() - self.began) / self.seconds, 0.99), status)
