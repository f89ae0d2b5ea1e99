"""`nashgym replay`: one allocator on one instance."""

from typing import Annotated, Any

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.options import (
    Also,
    AsJson,
    FilePredictions,
    FileScore,
    FileWeights,
    FromFile,
    OtherAllocator,
    listed,
    reads_instance,
)
from nashgym.cli.supervision import runs_user_code


@reads_instance("instance")
@runs_user_code
def command(
    instance: Any,
    allocator: OtherAllocator = None,
    also: Also = None,
    objective: FromFile = None,
    weights: FileWeights = None,
    predictions: FilePredictions = None,
    score: FileScore = None,
    seed: Annotated[int | None, Option(metavar="K", help="For a randomised allocator.")] = None,
    runs: Annotated[int, Option(metavar="R", help="Score this many runs.")] = 1,
    as_json: AsJson = False,
) -> int:
    """Show what one allocator does on an instance, beside the optimum."""
    with console.quiet_stdout():
        result = nashgym.replay(
            instance,
            listed(allocator, also),
            objective=objective,
            weights=weights,
            predictions=predictions,
            score=score,
            seed=seed,
            runs=runs,
        )
    console.show(result, as_json)
    return 0
