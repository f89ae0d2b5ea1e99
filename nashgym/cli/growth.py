"""`nashgym growth`: the worst ratio as a function of the game's size."""

import shlex
from typing import Annotated

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.console import CHECK_FAILED
from nashgym.cli.destinations import folder_for
from nashgym.cli.options import (
    Agents,
    Allocator,
    AsJson,
    Constraint,
    Evaluations,
    Jobs,
    Objective,
    OutFolder,
    Predictions,
    Scheduler,
    Score,
    Seed,
    Weights,
)
from nashgym.cli.supervision import runs_user_code


@runs_user_code
def command(
    allocator: Allocator,
    vary: Annotated[
        str, Option(metavar="KEY=V1,V2,...", help="agents, items or a parameter of the constraint.")
    ] = "agents=4,8,16,32,64",
    constraint: Constraint = None,
    agents: Agents = None,
    items: Annotated[
        int | None, Option(metavar="T", help="By default 8, or two an agent if the agents vary.")
    ] = None,
    objective: Objective = None,
    weights: Weights = None,
    predictions: Predictions = None,
    score: Score = None,
    seconds: Annotated[
        float | None, Option(metavar="S", help="For the whole curve. By default 60.")
    ] = None,
    evaluations: Evaluations = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> int:
    """Find how the worst ratio grows. Running it again with --out resumes."""
    from nashgym.results.growth import FIGURE, PAGE, TABLE

    with folder_for(out, "growth") as folder:
        curve, status = console.run(
            nashgym.growth,
            allocator,
            constraint,
            agents,
            items,
            vary=vary,
            out=folder,
            objective=objective,
            weights=weights,
            predictions=predictions,
            score=score,
            seconds=seconds,
            evaluations=evaluations,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
        )
    nashgym.report.save_figure(nashgym.report.plot_growth(curve), folder / FIGURE, overwrite=True)
    nashgym.report.write_report(curve, folder / PAGE, overwrite=True)
    lines = [f"Saved in {folder}: {TABLE}, {FIGURE}, {PAGE} and the instances."]
    if status:
        lines.append(f"To go on, repeat the command with --out {shlex.quote(str(folder))}")
    console.show(curve, as_json, *lines, figure=str(folder / FIGURE), report=str(folder / PAGE))
    return status or (CHECK_FAILED if any(point.error for point in curve.points) else 0)
