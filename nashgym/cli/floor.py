"""`nashgym floor`: the search for a lower bound on every online allocator."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.destinations import InterimFile, keep_floor
from nashgym.cli.options import (
    Agents,
    AsJson,
    Constraint,
    Evaluations,
    Force,
    Items,
    Jobs,
    Predictions,
    Seed,
    Weights,
)
from nashgym.cli.supervision import runs_user_code
from nashgym.disk.atomic import check_writable, unused_path

_DEFAULT_FILE = "floor.json"
_USUAL_FILE_BYTES = 2**16  # the disk is tried with this many before the search


@runs_user_code
def command(
    constraint: Constraint = None,
    agents: Agents = None,
    items: Items = None,
    objective: Annotated[str | None, Option(metavar="SPEC", help="Only nash has floors.")] = None,
    weights: Weights = None,
    predictions: Predictions = None,
    seconds: Annotated[float | None, Option(metavar="S", help="By default 20.")] = None,
    evaluations: Evaluations = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="By default floor.json, or floor-2.json and so on."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Search for a ratio that no online allocator can stay below."""
    check_writable(out or unused_path(_DEFAULT_FILE), overwrite=force, size=_USUAL_FILE_BYTES)
    interim = InterimFile(out or Path(_DEFAULT_FILE))
    found, status = console.run(
        nashgym.floor,
        constraint,
        agents,
        items,
        objective=objective,
        weights=weights,
        predictions=predictions,
        seconds=seconds,
        evaluations=evaluations,
        seed=seed,
        jobs=jobs,
        save_interim=interim.save,
    )
    saved = str(keep_floor(found, out, _DEFAULT_FILE, force))
    interim.remove()
    report = shlex.join(["nashgym", "report", saved])
    console.show(found, as_json, f"Saved. See its tree with: {report}", file=saved)
    return status
