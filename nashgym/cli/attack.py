"""`nashgym attack`: the search for an allocator's worst instance."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.destinations import InterimFile, keep_instance
from nashgym.cli.options import (
    Agents,
    Allocator,
    AsJson,
    Constraint,
    Evaluations,
    Force,
    Items,
    Jobs,
    Objective,
    Predictions,
    Score,
    Seed,
    Weights,
    listed,
    reads_instance,
)
from nashgym.cli.supervision import runs_user_code, user_code_options
from nashgym.disk.atomic import check_writable, unused_path

_DEFAULT_FILE = "found.json"
# The disk is tried with about as many bytes as the result will take.
_HEADER_BYTES = 4096
_BYTES_PER_VALUE = 30
_MOST_TRIED_VALUES = 100_000  # so that the trial is quick, however large a game is asked for
_USUAL_AGENTS = 4
_USUAL_ITEMS = 8


@reads_instance(
    "start",
    as_option="Continue from this instance or agent:NAME, by default in its game. Takes the "
    "reading options of replay.",
)
@runs_user_code
def command(
    allocator: Allocator,
    also: Annotated[
        list[str] | None,
        Option(
            metavar="SPEC",
            help="Another allocator. One instance is found for all, by the geometric mean of "
            "their ratios. May be repeated.",
        ),
    ] = None,
    constraint: Constraint = None,
    agents: Agents = None,
    items: Items = None,
    objective: Objective = None,
    weights: Weights = None,
    predictions: Predictions = None,
    score: Score = None,
    adversary: Annotated[
        str,
        Option(
            metavar="SPEC",
            help="A search, a script, agent:NAME, a folder from train, a floor or path.py:name.",
        ),
    ] = "auto",
    seconds: Annotated[float | None, Option(metavar="S", help="By default 10.")] = None,
    evaluations: Evaluations = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    start: Any = None,
    polish: Annotated[
        bool, Option("--polish", help="Search on from the adversary's best.")
    ] = False,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="By default found.json, or found-2.json and so on."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Search for the instance on which an allocator does worst."""
    size = _file_size(agents, items)
    check_writable(out or unused_path(_DEFAULT_FILE), overwrite=force, size=size)
    interim = InterimFile(out or Path(_DEFAULT_FILE))
    found, status = console.run(
        nashgym.attack,
        listed(allocator, also),
        constraint,
        agents,
        items,
        objective=objective,
        weights=weights,
        predictions=predictions,
        score=score,
        adversary=adversary,
        seconds=seconds,
        evaluations=evaluations,
        seed=seed,
        jobs=jobs,
        start=start,
        polish=polish,
        save_interim=interim.save,
    )
    saved = str(keep_instance(found.instance, out, _DEFAULT_FILE, force))
    interim.remove()
    options = [*_naming([allocator, *(also or [])]), *user_code_options(objective=objective)]
    replay = shlex.join(["nashgym", "replay", saved, *options])
    console.show(found, as_json, f"Saved. See it with: {replay}", file=saved)
    return status


def _naming(allocators: list[str]) -> list[str]:
    """Return the options that name all the allocators again, if one of them is a user's."""
    if not any(user_code_options(allocator=spec) for spec in allocators):
        return []
    first, *others = allocators
    return ["--allocator", first, *(word for spec in others for word in ("--also", spec))]


def _file_size(agents: int | None, items: int | None) -> int:
    """Estimate the bytes of the saved instance. The sizes have not been checked yet."""
    values = abs((agents or _USUAL_AGENTS) * (items or _USUAL_ITEMS))
    return _HEADER_BYTES + _BYTES_PER_VALUE * min(values, _MOST_TRIED_VALUES)
