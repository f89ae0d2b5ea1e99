"""`nashgym report`: an HTML page or a LaTeX table."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.destinations import place
from nashgym.cli.options import (
    Also,
    AsJson,
    FileWeights,
    Force,
    FromFile,
    OtherAllocator,
    listed,
    reads_instance,
)
from nashgym.cli.supervision import runs_user_code
from nashgym.core.display import as_text
from nashgym.disk.atomic import check_writable


@reads_instance("source", lazily="An instance, a floor, or a run's folder.")
@runs_user_code
def command(
    source: str,
    out: Annotated[
        Path | None,
        Option(metavar="PAGE.html", help="By default report.html. A .tex file gets a LaTeX table."),
    ] = None,
    allocator: OtherAllocator = None,
    also: Also = None,
    objective: FromFile = None,
    weights: FileWeights = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Write an HTML page from an instance, a floor or a run's folder."""
    if out:
        check_writable(out, overwrite=force)
    write = partial(
        nashgym.report.write_report,
        source,
        allocator=listed(allocator, also),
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
