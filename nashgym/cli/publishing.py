"""Commands that make lists, tables and pages."""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import nashgym
from nashgym.cli import console
from nashgym.cli.console import CHECK_FAILED
from nashgym.cli.containing import contained
from nashgym.cli.options import (
    Agents,
    Allocator,
    AsJson,
    Constraint,
    Evaluations,
    Force,
    FromFile,
    Jobs,
    Objective,
    OtherAllocator,
    OutFolder,
    Scheduler,
    Seed,
    Weights,
    reads_instance,
)
from nashgym.cli.saving import folder_for, place
from nashgym.core.display import as_text
from nashgym.core.errors import brief, require, suggest
from nashgym.storage.atomic import check_writable


def list_names(
    kind: Annotated[
        str | None, Argument(metavar="[KIND]", help="Only these, such as allocators or records.")
    ] = None,
    as_json: AsJson = False,
) -> int:
    """List allocators, constraints, adversaries, records and floors."""
    from nashgym.studies.catalogue import catalogue

    tables = catalogue()
    if kind is not None:
        require(kind in tables, f"there is no list of {brief(kind)}; {suggest(kind, tables)}")
        tables = {kind: tables[kind]}
    if as_json:
        console.show_json(
            {
                k: [dict(zip(t.header, row, strict=True)) for row in t.rows]
                for k, t in tables.items()
            }
        )
    else:
        print(as_text(tables.values()))
    return 0


@contained
def sweep(
    plan: Annotated[
        Path, Argument(metavar="PLAN.toml", help="Lists of allocators, games and seeds.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default, the plan's name without .toml.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 if a cell failed.")] = False,
    as_json: AsJson = False,
) -> int:
    """Run every attack of a plan. Running it again resumes."""
    result, status = console.run(
        nashgym.sweep, plan, out or Path(plan.stem), jobs=jobs, scheduler=scheduler
    )
    console.show(result, as_json)
    has_failed = any(row["error"] for row in result.rows)
    return status or (CHECK_FAILED if strict and has_failed else 0)


@contained
def growth(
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


@reads_instance("source", lazily="An instance, a floor, or a run's folder.")
@contained
def report(
    source: str,
    out: Annotated[
        Path | None,
        Option(metavar="PAGE.html", help="By default report.html. A .tex file gets a LaTeX table."),
    ] = None,
    allocator: OtherAllocator = None,
    objective: FromFile = None,
    weights: Weights = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Write an HTML page from an instance, a floor or a run's folder."""
    if out:
        check_writable(out, overwrite=force)
    write = partial(
        nashgym.report.write_report,
        source,
        allocator=allocator,
        objective=objective,
        weights=weights,
    )
    with console.quiet_stdout():
        out = place(write, out, "report.html", force)
    if as_json:
        console.show_json({"file": str(out)})
    else:
        print(as_text([f"Wrote {out}"]))
    return 0
