"""`nashgym simplify`: a smaller instance with nearly the same ratio."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.destinations import keep_instance
from nashgym.cli.options import (
    AsJson,
    FilePredictions,
    FileScore,
    FileWeights,
    Force,
    FromFile,
    OtherAllocator,
    reads_instance,
)
from nashgym.cli.supervision import runs_user_code
from nashgym.core.errors import InputError
from nashgym.core.instance import Instance
from nashgym.disk.atomic import check_writable, unused_path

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
    keep: Annotated[
        float | None,
        Option(
            help="The part of the ratio to keep. By default 0.99, "
            "or for ef1, prop1 and fair-share only the breach."
        ),
    ] = None,
    allocator: OtherAllocator = None,
    constraint: FromFile = None,
    objective: FromFile = None,
    weights: FileWeights = None,
    predictions: FilePredictions = None,
    score: FileScore = None,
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
        predictions=predictions,
        score=score,
    )
    saved = _save_all(result.instance, paths, force)
    console.show(result, as_json, f"Saved {', '.join(saved)}", files=saved)
    return status


def _save_all(instance: Instance, paths: list[Path | None], force: bool) -> list[str]:
    """Write every file that can be written, and only then raise for those that could not."""
    from nashgym.processes.supervisor import deferred_interrupt  # slow to import, for --help

    saved = []
    failures = []
    with deferred_interrupt():  # a signal between two files would lose the second
        for path in paths:
            try:
                saved.append(str(keep_instance(instance, path, _DEFAULT_FILE, force)))
            except InputError as error:
                failures.append(str(error))
    if failures:
        others = [f"saved {', '.join(saved)}"] if saved else []
        raise InputError("; ".join([*failures, *others]))
    return saved
