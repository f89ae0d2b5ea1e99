"""Commands that look at an instance."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.console import BAD_INPUT, CHECK_FAILED
from nashgym.cli.containing import contained, keep_fault
from nashgym.cli.options import (
    Also,
    AsJson,
    Force,
    FromFile,
    OtherAllocator,
    Weights,
    reads_instance,
)
from nashgym.cli.saving import keep_instance
from nashgym.storage.atomic import check_writable, unused_path


@reads_instance("instance")
@contained
def replay(
    instance: Any,
    allocator: OtherAllocator = None,
    objective: FromFile = None,
    weights: Weights = None,
    seed: Annotated[int | None, Option(metavar="K", help="For a randomised allocator.")] = None,
    runs: Annotated[int, Option(metavar="R", help="Score the mean shares of this many runs.")] = 1,
    as_json: AsJson = False,
) -> int:
    """Show what one allocator does on an instance, beside the optimum."""
    with console.quiet_stdout():
        result = nashgym.replay(
            instance, allocator, objective=objective, weights=weights, seed=seed, runs=runs
        )
    console.show(result, as_json)
    return 0


@reads_instance("instance")
@contained
def compare(
    instance: Any,
    allocator: Also = None,
    objective: FromFile = None,
    weights: Weights = None,
    as_json: AsJson = False,
) -> int:
    """Play every allocator on one instance."""
    with console.quiet_stdout():
        result = nashgym.compare(instance, allocator or [], objective=objective, weights=weights)
    if result.faults:
        file = keep_fault(result.instance)
        for spec, fault in result.faults.items():
            words = [
                "nashgym",
                "replay",
                file,
                "--allocator",
                spec,
                "--objective",
                result.objective,
            ]
            fault.file, fault.command = file, shlex.join(words)
    console.show(result, as_json)
    return BAD_INPUT if result.faults else 0


@reads_instance("instance", lazily="An instance, a floor, record:NAME or floor:NAME.")
@contained
def verify(
    instance: Any,
    allocator: OtherAllocator = None,
    constraint: FromFile = None,
    objective: FromFile = None,
    weights: Weights = None,
    as_json: AsJson = False,
) -> int:
    """Re-check an instance and its ratio, or a floor, in exact arithmetic."""
    with console.quiet_stdout():
        result = nashgym.verify(
            instance, allocator, constraint=constraint, objective=objective, weights=weights
        )
    console.show(result, as_json)
    return 0 if result.passed else CHECK_FAILED


@reads_instance("instance")
@contained
def simplify(
    instance: Any,
    out: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="A .json, .csv or .tex file. May be repeated. By default simple.json.",
        ),
    ] = None,
    keep: Annotated[float, Option(help="The part of the ratio to keep.")] = 0.99,
    allocator: OtherAllocator = None,
    constraint: FromFile = None,
    objective: FromFile = None,
    weights: Weights = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Shrink an instance until its structure shows."""
    paths: list[Path | None] = [*dict.fromkeys(out or [])] or [None]
    for path in paths:
        check_writable(path or unused_path("simple.json"), overwrite=force)
    result, status = console.run(
        nashgym.simplify,
        instance,
        allocator,
        constraint=constraint,
        objective=objective,
        weights=weights,
        keep=keep,
    )
    saved = [str(keep_instance(result.instance, path, "simple.json", force)) for path in paths]
    console.show(result, as_json, f"Saved {', '.join(saved)}", files=saved)
    return status
