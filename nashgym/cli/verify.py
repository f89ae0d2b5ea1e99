"""`nashgym verify`: the exact check of an instance or a floor."""

from typing import Any

import nashgym
from nashgym.cli import console
from nashgym.cli.console import CHECK_FAILED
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


@reads_instance("instance", lazily="An instance, a floor, record:NAME or floor:NAME.")
@runs_user_code
def command(
    instance: Any,
    allocator: OtherAllocator = None,
    also: Also = None,
    constraint: FromFile = None,
    objective: FromFile = None,
    weights: FileWeights = None,
    predictions: FilePredictions = None,
    score: FileScore = None,
    as_json: AsJson = False,
) -> int:
    """Prove an instance's ratio, or a floor, in exact arithmetic."""
    with console.quiet_stdout():
        result = nashgym.verify(
            instance,
            listed(allocator, also),
            constraint=constraint,
            objective=objective,
            weights=weights,
            predictions=predictions,
            score=score,
        )
    console.show(result, as_json)
    return 0 if result.passed else CHECK_FAILED
