"""The stress test from start to end."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.core import errors
from nashgym.core.errors import (
    InputError,
    Interrupted,
    brief,
    check_seconds,
    whole_number,
    without_numpy,
)
from nashgym.core.instance import EXACT, Instance, checked_prediction_mode, checked_score
from nashgym.core.progress import Progress, silent
from nashgym.disk.atomic import (
    NameTakenError,
    PathLike,
    check_writable,
    rescue,
    write_json,
    write_or_set_aside,
)
from nashgym.game.game import Match, count_weights
from nashgym.game.home_game import warn_if_away
from nashgym.importers.options import flag
from nashgym.processes.supervisor import deferred_interrupt, supervised
from nashgym.processes.workers import job_count
from nashgym.results.scorecard import Scorecard
from nashgym.results.scorecard_folder import RECORD, instance_files_in, write_scorecard
from nashgym.studies.stored_game import load_with_weights, with_predictions
from nashgym.studies.stress.checks import Checker
from nashgym.studies.stress.games import DEFAULT_AGENTS, DEFAULT_CONSTRAINTS, Plan
from nashgym.studies.stress.probes import Scope
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.studies.stress.scores import score_games, warm_up_search
from nashgym.studies.stress.soundness import StressTest
from nashgym.studies.stress.value_range import ValueRange
from nashgym.usercode.constraints import ConstraintLike, UserConstraint, as_constraint
from nashgym.usercode.objectives import ObjectiveLike, as_objective
from nashgym.usercode.rules import AllocatorLike, named_rule

DEFAULT_SECONDS = 40.0
_FOR_MORE_AGENTS = 15.0  # seconds, which the default run adds for its larger games
DEFAULT_PATIENCE = 2.0  # short, because every trial that shrinks a hang may wait as long

_RECORD_BYTES = 2**22  # room enough for the instances of the default games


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
    jobs: int | None = None,
    predictions: str | None = None,
    value_range: Sequence[float] | None = None,
    score: str | None = None,
    require: ObjectiveLike | None = None,
) -> Scorecard:
    """Look for faults in an allocator, score it beside the published ones, and check its claims.

    Args:
        allocator: a spec, a function, a class or an object.
        seconds: roughly how long to take. With the default `agents`, the default is 15 s longer.
        out: a folder for the scorecard and its instances.
        max_ratio: a claim that no ratio in the games below is higher.
        constraints: those to search under. With none, only the probes run. To the default ones it
            adds a game with wrong predictions, which `max_ratio` does not cover.
        agents: the only sizes to play and probe. To the default ones it adds games of 32, 128 and
            256 agents, which `max_ratio` does not cover, and it probes many more.
        objective: what those games and `max_ratio` measure; nash by default.
        weights: for those games and the cases. Without them, one more game has unequal weights.
        cases: saved instances. If there are any, only they are checked.
        patience: the seconds after which one call counts as a hang.
        seed: that of all randomness.
        overwrite: replace what is there already.
        progress: called with the part done and a status.
        jobs: processes to use; by default one for each core.
        predictions: what the allocator is told: "exact" totals in every game and probe, or those
            that each constraint has "announced". By default it gets the true totals wherever a
            constraint leaves them open.
        value_range: the least and the most that a positive value may be, in games and probes.
        score: of a randomised allocator, "mean-shares" or "each-run", in its ratios and claims.
        require: an objective that must not exceed 1, such as "fair-share". The games that
            `max_ratio` covers are searched for a breach, which is a fault.

    On Ctrl-C it saves, and raises `Interrupted`.
    """
    if seconds is DEFAULT_SECONDS and agents is DEFAULT_AGENTS and constraints:
        seconds += _FOR_MORE_AGENTS
    seconds = check_seconds(seconds)
    patience = check_seconds(patience, "patience")
    max_ratio = without_numpy(max_ratio)
    if agents is not DEFAULT_AGENTS:
        agents = without_numpy(agents)
        errors.require(
            not isinstance(agents, int), f"agents is a list of numbers, such as [{agents}]"
        )
    errors.require(
        max_ratio is None or 1 <= max_ratio < math.inf,
        f"max_ratio must be at least 1, not {brief(max_ratio)}",
    )
    errors.require(
        require is None or cases or (constraints and agents),
        "a required property is checked in games, so it needs a constraint or a case",
    )
    errors.require(
        max_ratio is None or cases or (constraints and agents),
        "max_ratio is a claim about games, so it needs a constraint or a case",
    )
    seed = whole_number("seed", seed, 0)
    jobs = job_count(jobs)
    scored = checked_score(score)
    predictions = None if predictions is None else checked_prediction_mode(predictions)
    bounds = None if value_range is None else ValueRange.checked(value_range)
    instances = [with_predictions(load_with_weights(case, weights), predictions) for case in cases]
    asked = None if agents is DEFAULT_AGENTS else [whole_number("agents", n, 1) for n in agents]
    has_default_constraints = constraints is DEFAULT_CONSTRAINTS
    if out is not None:
        check_writable(Path(out) / RECORD, overwrite=overwrite, size=_RECORD_BYTES)
        for path in instance_files_in(Path(out)):
            check_writable(path, overwrite=overwrite)

    def run(progress: Progress) -> Scorecard:
        # Not even its constructor runs outside the sandbox.
        sandbox = Sandbox(named_rule(allocator), patience)
        only = sandbox.rule.only_agents
        sizes = [only] if only and asked is None else asked
        limits = [as_constraint(constraint) for constraint in constraints]
        checker = Checker(
            seed=seed,
            max_ratio=max_ratio,
            objective=as_objective(objective or "nash"),
            constraints=limits,
            scope=Scope(sizes, bounds, exact_predictions=predictions == EXACT),
            score=scored,
            required=None if require is None else as_objective(require),
        )
        plan = Plan(
            constraints=None if has_default_constraints else limits,
            agents=[count_weights(weights)] if sizes is None and weights is not None else sizes,
            objective=checker.objective,
            weights=weights,
            predictions=predictions,
            value_range=bounds,
        )
        card = _test(StressTest(sandbox, checker, seconds, progress), instances, plan, jobs)
        if out is not None:
            own = [each.spec for each in limits if isinstance(each, UserConstraint)]
            flags = _flags(
                max_ratio=[max_ratio],
                objective=[objective and checker.objective.spec],
                require=[checker.required and checker.required.spec],
                seed=[seed],
                patience=[patience != DEFAULT_PATIENCE and patience],
                predictions=[predictions],
                score=[score],
                value_range=[bounds and f"{bounds.low},{bounds.high}"],
            )
            whole_run = _flags(
                seconds=[seconds],
                constraint=[] if has_default_constraints else [each.spec for each in limits],
                agents=sizes or [],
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


def _test(test: StressTest, cases: list[Instance], plan: Plan, jobs: int) -> Scorecard:
    ladders = plan.ladders(uses_predictions=test.sandbox.rule.may_use_predictions)
    warn_if_away(Match(test.sandbox.rule, ladder[0].game) for ladder in ladders)
    try:
        if cases:
            test.check_cases(cases)
        else:
            warm_up_search(ladders)
            if test.probe(has_games=bool(ladders)):
                score_games(test, plan, ladders, jobs)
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
            write_json(folder / RECORD, replace(card, further=[]).to_json(), overwrite=False)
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
