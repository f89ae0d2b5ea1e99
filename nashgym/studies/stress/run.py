"""The stress test from start to end."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.core.errors import (
    InputError,
    Interrupted,
    brief,
    check_seconds,
    require,
    whole_number,
    without_numpy,
)
from nashgym.core.instance import Instance
from nashgym.core.progress import Progress, silent
from nashgym.game.game import Game, GameOptions, count_weights
from nashgym.importers.options import flag
from nashgym.processes.supervisor import deferred_interrupt, supervised
from nashgym.results.scorecard import RECORD, Scorecard, instance_files_in, write_scorecard
from nashgym.storage.atomic import (
    NameTakenError,
    PathLike,
    check_writable,
    rescue,
    write_json,
    write_or_set_aside,
)
from nashgym.studies.stored_game import load_with_weights
from nashgym.studies.stress.checks import Checker
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.studies.stress.scores import game_of, score, warm_up_rivals
from nashgym.studies.stress.soundness import StressTest
from nashgym.usercode.constraints import ConstraintLike, UserConstraint, as_constraint
from nashgym.usercode.objectives import ObjectiveLike, as_objective
from nashgym.usercode.rules import AllocatorLike, named_rule

DEFAULT_SECONDS = 40.0
DEFAULT_PATIENCE = 2.0  # short, because every trial that shrinks a hang may wait as long
DEFAULT_CONSTRAINTS = (
    "balanced:ratio=1",
    "impartial:ratio=4",
    "non-extreme:epsilon=0.1,demand=0.25",
)
DEFAULT_AGENTS = (2, 4, 8)

_RECORD_BYTES = 2**18  # room enough for the record of the default games


def stress(
    allocator: AllocatorLike,
    *,
    seconds: float = DEFAULT_SECONDS,
    out: PathLike | None = None,
    max_ratio: float | None = None,
    constraints: Sequence[ConstraintLike] = DEFAULT_CONSTRAINTS,
    agents: Sequence[int] = DEFAULT_AGENTS,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    cases: Sequence[Any] = (),
    patience: float = DEFAULT_PATIENCE,
    seed: int = 0,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Scorecard:
    """Look for faults in an allocator, score it beside the published ones, and check its claims.

    Args:
        allocator: a spec, a function, a class or an object.
        seconds: roughly how long to take.
        out: a folder for the scorecard and its instances.
        max_ratio: a claim that no ratio in the games below is higher.
        constraints, agents: the games to search. With no constraint, only the probes run.
        objective: what those games and `max_ratio` measure; nash by default.
        weights: for those games and the cases. Without them, one more game has unequal weights.
        cases: saved instances. If there are any, only they are checked.
        patience: the seconds after which one call counts as a hang.
        seed: that of all randomness.
        overwrite: replace what is there already.
        progress: called with the part done and a status.

    On Ctrl-C it saves, and raises `Interrupted`.
    """
    seconds = check_seconds(seconds)
    patience = check_seconds(patience, "patience")
    max_ratio = without_numpy(max_ratio)
    if agents is not DEFAULT_AGENTS:
        agents = without_numpy(agents)
        require(not isinstance(agents, int), f"agents is a list of numbers, such as [{agents}]")
    require(
        max_ratio is None or 1 <= max_ratio < math.inf,
        f"max_ratio must be at least 1, not {brief(max_ratio)}",
    )
    require(
        max_ratio is None or cases or (constraints and agents),
        "max_ratio is a claim about games, so it needs a constraint or a case",
    )
    seed = whole_number("seed", seed, 0)
    instances = [load_with_weights(case, weights) for case in cases]
    if weights is not None and agents is DEFAULT_AGENTS:
        agents = [count_weights(weights)]
    if out is not None:
        check_writable(Path(out) / RECORD, overwrite=overwrite, size=_RECORD_BYTES)
        for path in instance_files_in(Path(out)):
            check_writable(path, overwrite=overwrite)

    def run(progress: Progress) -> Scorecard:
        # Not even its constructor runs outside the sandbox.
        sandbox = Sandbox(named_rule(allocator), patience)
        limits = [as_constraint(constraint) for constraint in constraints]
        checker = Checker(
            seed=seed,
            max_ratio=max_ratio,
            objective=as_objective(objective or "nash"),
            constraints=limits,
        )
        games = [
            game_of(GameOptions(constraint, count, objective=checker.objective, weights=weights))
            for constraint in limits
            for count in sorted(set(agents))
        ]
        card = _test(StressTest(sandbox, checker, seconds, progress), instances, games)
        if out is not None:
            own = [each.spec for each in limits if isinstance(each, UserConstraint)]
            flags = _flags(
                max_ratio=[max_ratio],
                objective=[objective and checker.objective.spec],
                seed=[seed],
                patience=[patience != DEFAULT_PATIENCE and patience],
            )
            whole_run = _flags(
                seconds=[seconds],
                constraint=[each.spec for each in limits],
                agents=agents,
                weights=[weights is not None and ",".join(map(str, np.asarray(weights)))],
            )
            case_options = [*_flags(constraint=own), *flags]
            with deferred_interrupt():  # the work is done, so a signal now could only lose it
                card = _save(card, Path(out), overwrite, case_options, [*whole_run, *flags])
        return card

    card: Scorecard = supervised(run, None, progress)
    if not card.finished:
        raise Interrupted(card)
    return card


def _test(test: StressTest, cases: list[Instance], games: list[Game]) -> Scorecard:
    try:
        if cases:
            test.check_cases(cases)
        else:
            warm_up_rivals(games)
            if test.probe(has_games=bool(games)):
                score(test, games)
    except KeyboardInterrupt:
        test.findings.finished = False
        test.note("Stopped early by Ctrl-C or another signal.")
    if not test.checker.can_check_leaks:
        test.note("It has randomness that no seed reaches, so state leaks cannot be checked.")
    return test.scorecard()


def _save(
    card: Scorecard, out: Path, overwrite: bool, case_options: list[str], run_options: list[str]
) -> Scorecard:
    """Save the scorecard, and return it with the names of its files."""
    saved = card

    def write(folder: Path, *, overwrite: bool) -> None:
        nonlocal saved
        if not overwrite:  # the run that makes the record has the folder
            write_json(folder / RECORD, card.to_json(), overwrite=False)
        saved = write_scorecard(card, folder, case_options, run_options)

    try:
        write_or_set_aside(out, write, overwrite=overwrite)
    except NameTakenError:  # it has been set aside already
        raise
    except InputError as error:
        elsewhere = rescue("nashgym-rescued-stress.json", json.dumps(card.to_json()))
        whereabouts = f"in {elsewhere}" if elsewhere else card
        raise InputError(f"{error}; the scorecard is {whereabouts}") from None
    return saved


def _flags(**given: Sequence[object]) -> list[str]:
    """Return a flag and a value for each value that is set."""
    pairs = [
        (flag(name), str(value)) for name, values in given.items() for value in values if value
    ]
    return [part for pair in pairs for part in pair]
