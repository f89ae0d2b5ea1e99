"""`nashgym learn`: an allocator, trained against the adversary."""

import shlex
from typing import Annotated

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.destinations import folder_for
from nashgym.cli.options import (
    AsJson,
    Constraint,
    Evaluations,
    Force,
    Jobs,
    OutFolder,
    Predictions,
    Resume,
    Weights,
)
from nashgym.cli.supervision import runs_user_code, user_code_options


@runs_user_code
def command(
    constraint: Constraint = None,
    agents: Annotated[int | None, Option(metavar="N", help="For one size alone.")] = None,
    items: Annotated[int | None, Option(metavar="T", help="For one size alone.")] = None,
    sizes: Annotated[
        str | None, Option(metavar="NxT,...", help="By default 4x8,8x16,6x48,16x32.")
    ] = None,
    objective: Annotated[
        str | None, Option(metavar="SPEC", help="nash or p-mean:p=P. By default nash.")
    ] = None,
    weights: Weights = None,
    predictions: Predictions = None,
    seconds: Annotated[
        float | None, Option(metavar="S", help="For all the work together. By default 120.")
    ] = None,
    evaluations: Evaluations = None,
    seed: Annotated[
        int | None, Option(metavar="K", help="The seed of all randomness. By default 0.")
    ] = None,
    jobs: Jobs = None,
    out: OutFolder = None,
    resume: Resume = False,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Learn an allocator for your game, against the adversary."""
    with folder_for(out, "allocator") as folder:
        result, status = console.run(
            nashgym.learn,
            constraint,
            agents,
            items,
            out=folder,
            sizes=sizes,
            objective=objective,
            weights=weights,
            predictions=predictions,
            seconds=seconds,
            evaluations=evaluations,
            seed=seed,
            jobs=jobs,
            resume=resume,
            overwrite=force,
        )
    own = user_code_options(constraint=constraint)
    attack = ["nashgym", "attack", result.allocator, *own]
    lines = [f"The folder is an allocator, as in: {shlex.join(attack)}"]
    if not result.finished:
        lines.append(f"To go on: {shlex.join(['nashgym', 'learn', '--out', str(folder), *own])}")
    console.show(result, as_json, *lines)
    return status
