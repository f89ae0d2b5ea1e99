"""`nashgym simplify`: a smaller instance with nearly the same ratio."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.destinations import keep_instance
from nashgym.cli.options import AsJson, Force, FromFile, OtherAllocator, Weights, reads_instance
from nashgym.cli.supervision import runs_user_code
from nashgym.storage.atomic import check_writable, unused_path

_DEFAULT_FILE = "simple.json"


@reads_instance("instance")
@runs_user_code
def command(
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
    paths: list[Path | None] = list(dict.fromkeys(out)) if out else [None]
    for path in paths:
        check_writable(path or unused_path(_DEFAULT_FILE), overwrite=force)
    result, status = console.run(
        nashgym.simplify,
        instance,
        allocator,
        constraint=constraint,
        objective=objective,
        weights=weights,
        keep=keep,
    )
    saved = [str(keep_instance(result.instance, path, _DEFAULT_FILE, force)) for path in paths]
    console.show(result, as_json, f"Saved {', '.join(saved)}", files=saved)
    return status
