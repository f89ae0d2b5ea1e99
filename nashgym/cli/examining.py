"""Commands that look at an instance."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import nashgym
from nashgym.cli import CHECK_FAILED, console
from nashgym.cli.options import Also, AsJson, Force, FromFile, OtherAllocator, reads_instance
from nashgym.files.atomic import check_writable, unused_path


@reads_instance("instance")
def replay(
    instance: Any,
    allocator: OtherAllocator = None,
    objective: FromFile = None,
    seed: Annotated[int | None, Option(metavar="K", help="For a randomised allocator.")] = None,
    runs: Annotated[int, Option(metavar="R", help="Score the mean shares of this many runs.")] = 1,
    as_json: AsJson = False,
) -> int:
    """Show what one allocator does on an instance, beside the optimum."""
    with console.quiet_stdout():
        result = nashgym.replay(instance, allocator, objective=objective, seed=seed, runs=runs)
    console.show(result, as_json)
    return 0


@reads_instance("instance")
def compare(
    instance: Any,
    allocator: Also = None,
    objective: FromFile = None,
    as_json: AsJson = False,
) -> int:
    """Play every allocator on one instance."""
    with console.quiet_stdout():
        result = nashgym.compare(instance, allocator or [], objective=objective)
    console.show(result, as_json)
    return 0


@reads_instance("instance")
def verify(
    instance: Any,
    allocator: OtherAllocator = None,
    constraint: FromFile = None,
    objective: FromFile = None,
    as_json: AsJson = False,
) -> int:
    """Re-check an instance and its ratio in exact arithmetic."""
    with console.quiet_stdout():
        result = nashgym.verify(instance, allocator, constraint=constraint, objective=objective)
    console.show(result, as_json)
    return 0 if result.passed else CHECK_FAILED


@reads_instance("instance")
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
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Shrink an instance until its structure shows."""
    paths = list(dict.fromkeys(out or [unused_path("simple.json")]))
    for path in paths:
        check_writable(path, overwrite=force)
    result, status = console.run(
        nashgym.simplify, instance, allocator, constraint=constraint, objective=objective, keep=keep
    )
    saved = [str(console.keep(result.instance, path, force)) for path in paths]
    console.show(result, as_json, f"Saved {', '.join(saved)}", files=saved)
    return status
