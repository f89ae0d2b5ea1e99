"""`nashgym sweep`: every attack of a plan."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import nashgym
from nashgym.cli import console
from nashgym.cli.console import CHECK_FAILED
from nashgym.cli.options import AsJson, Jobs, Scheduler, predictions_option, score_option
from nashgym.cli.supervision import runs_user_code


@runs_user_code
def command(
    plan: Annotated[
        Path, Argument(metavar="PLAN.toml", help="Lists of allocators, games and seeds.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default, the plan's name without .toml.")
    ] = None,
    predictions: Annotated[str | None, predictions_option("the plan's")] = None,
    score: Annotated[str | None, score_option("the plan's")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 if a cell failed.")] = False,
    as_json: AsJson = False,
) -> int:
    """Run every attack of a plan. Running it again resumes."""
    result, status = console.run(
        nashgym.sweep,
        plan,
        out or Path(plan.stem),
        jobs=jobs,
        scheduler=scheduler,
        predictions=predictions,
        score=score,
    )
    console.show(result, as_json)
    has_failed = any(row["error"] for row in result.rows)
    return status or (CHECK_FAILED if strict and has_failed else 0)
