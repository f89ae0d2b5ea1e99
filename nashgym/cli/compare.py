"""`nashgym compare`: every allocator on one instance."""

import shlex
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import nashgym
from nashgym.cli import console
from nashgym.cli.console import BAD_INPUT
from nashgym.cli.destinations import keep_fault
from nashgym.cli.options import (
    Also,
    AsJson,
    FilePredictions,
    FileScore,
    FileWeights,
    FromFile,
    reads_instance,
)
from nashgym.cli.supervision import runs_user_code

if TYPE_CHECKING:
    from nashgym.results.replay import Comparison


@reads_instance("instance")
@runs_user_code
def command(
    instance: Any,
    allocator: Also = None,
    objective: FromFile = None,
    weights: FileWeights = None,
    predictions: FilePredictions = None,
    score: FileScore = None,
    as_json: AsJson = False,
) -> int:
    """Play every allocator on one instance."""
    with console.quiet_stdout():
        result = nashgym.compare(
            instance,
            allocator or [],
            objective=objective,
            weights=weights,
            predictions=predictions,
            score=score,
        )
    if result.faults:
        result = _with_saved_faults(result)
    console.show(result, as_json)
    return BAD_INPUT if result.faults else 0


def _with_saved_faults(comparison: "Comparison") -> "Comparison":
    """Save the instance, and return a comparison whose faults say how to repeat them."""
    file = keep_fault(comparison.instance)
    faults = {}
    for spec, fault in comparison.faults.items():
        options = ["--allocator", spec, "--objective", comparison.objective]
        replay = shlex.join(["nashgym", "replay", file, *options])
        faults[spec] = replace(fault, file=file, command=replay)
    return replace(comparison, faults=faults)
