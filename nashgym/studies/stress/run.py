"""The stress test from start to end."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nashgym.adversaries.hunt import check_seconds
from nashgym.allocators.entrant import AllocatorLike, named_entrant
from nashgym.errors import InputError, Interrupted, brief, require, whole_number
from nashgym.files.atomic import PathLike, check_writable, rescue
from nashgym.files.options import flag
from nashgym.studies.progress import Progress, silent
from nashgym.studies.stored_game import load
from nashgym.studies.stress import quality
from nashgym.studies.stress.checks import Examiner
from nashgym.studies.stress.inquiry import Inquiry
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.studies.stress.scorecard import RECORD, Scorecard, write_scorecard
from nashgym.studies.stress.scoring import score

DEFAULT_SECONDS, DEFAULT_PATIENCE = 40.0, 2.0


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
    check_seconds(seconds)
    check_seconds(patience, "patience")
    require(
        max_ratio is None or 1 <= max_ratio < math.inf,
        f"max_ratio must be at least 1, not {brief(max_ratio)}",
    )
    require(
        max_ratio is None or cases or (constraints and agents),
        "max_ratio is a claim about games, so it needs a constraint or a case",
    )
    # Not even its constructor runs outside the sandbox.
    entrant, instances = named_entrant(allocator), [load(case) for case in cases]
    games = [quality.game_of(entrant, c, n) for c in constraints for n in sorted(set(agents))]
    if out is not None:
        check_writable(Path(out) / RECORD, overwrite=overwrite, size=2**18)
    sizes = [instance.values.size for instance in instances] + [g.agents * g.items for g in games]
    with Sandbox(entrant, patience, max(sizes, default=0)) as sandbox:
        examiner = Examiner(whole_number("seed", seed, 0), max_ratio)
        inquiry = Inquiry(sandbox, examiner, seconds, progress)
        card = inquiry.card
        try:
            if instances:
                inquiry.check_cases(instances)
            elif inquiry.probe(games):
                score(inquiry, games)
        except KeyboardInterrupt:
            card.finished = False
            card.notes.append("Stopped early by Ctrl-C.")
    card.randomised = examiner.randomised
    if not examiner.repeatable:
        inquiry.note("It has randomness that no seed reaches, so state leaks cannot be checked.")
    if out is not None:
        options = _flags(
            max_ratio=[max_ratio], seed=[seed], patience=[patience != DEFAULT_PATIENCE and patience]
        )
        try:
            write_scorecard(
                card,
                Path(out),
                options,
                _flags(seconds=[seconds], constraint=constraints, agents=agents),
            )
        except InputError as error:
            elsewhere = rescue("nashgym-rescued-stress.json", json.dumps(card.to_json()))
            raise InputError(
                f"{error}; the scorecard is {f'in {elsewhere}' if elsewhere else card}"
            ) from None
    if not card.finished:
        raise Interrupted(card)
    return card


def _flags(**given: Sequence[object]) -> list[str]:
    pairs = [
        (flag(name), str(value)) for name, values in given.items() for value in values if value
    ]
    return [part for pair in pairs for part in pair]
