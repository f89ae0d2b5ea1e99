"""`nashgym stress`: an allocator's faults and its scorecard."""

from contextlib import nullcontext
from typing import Annotated, Any

from typer import BadParameter, Option

import nashgym
from nashgym.cli import console
from nashgym.cli.console import CHECK_FAILED
from nashgym.cli.destinations import folder_for
from nashgym.cli.options import (
    Allocator,
    AsJson,
    Force,
    Jobs,
    Objective,
    OutFolder,
    Score,
    Seed,
    Weights,
)
from nashgym.cli.supervision import runs_user_code
from nashgym.core.errors import brief


def _parse_range(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise BadParameter(f"it takes two numbers, as in 0.001,1, not {brief(text)}") from None
    return low, high


@runs_user_code
def command(
    allocator: Allocator,
    seconds: Annotated[
        float | None, Option(metavar="S", help="By default 55, or 40 with --agents.")
    ] = None,
    max_ratio: Annotated[
        float | None, Option(metavar="R", help="Fail if a game gives a higher ratio.")
    ] = None,
    constraint: Annotated[
        list[str] | None, Option(metavar="SPEC", help="Search under this only. May be repeated.")
    ] = None,
    agents: Annotated[
        list[int] | None,
        Option(metavar="N", help="Play and probe this size only. May be repeated."),
    ] = None,
    objective: Objective = None,
    weights: Weights = None,
    case: Annotated[
        list[str] | None, Option(metavar="FILE", help="Check only this instance. May be repeated.")
    ] = None,
    patience: Annotated[
        float | None, Option(metavar="S", help="One call hangs after this long. By default 2.")
    ] = None,
    predictions: Annotated[
        str | None,
        Option(
            metavar="announced|exact",
            help="What the allocator is told. By default, the true totals wherever a constraint "
            "leaves them open.",
        ),
    ] = None,
    value_range: Annotated[
        Any,
        Option(
            metavar="LOW,HIGH",
            parser=_parse_range,
            help="Keep positive values in this range, in games and probes.",
        ),
    ] = None,
    score: Score = None,
    required: Annotated[
        str | None,
        Option(
            "--require",
            metavar="OBJECTIVE",
            help="Fail if a game has a breach of a property, such as fair-share.",
        ),
    ] = None,
    jobs: Jobs = None,
    seed: Seed = 0,
    out: OutFolder = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Find where an allocator breaks, and how it compares."""
    given: dict[str, Any] = {
        "seconds": seconds,
        "constraints": constraint or None,
        "agents": agents or None,
        "cases": case or None,
        "patience": patience,
    }
    options = {name: value for name, value in given.items() if value is not None}
    # A check of given cases saves nothing unless it is asked to.
    destination = nullcontext(out) if case else folder_for(out, "stress")
    with destination as folder:
        card, status = console.run(
            nashgym.stress,
            allocator,
            max_ratio=max_ratio,
            objective=objective,
            weights=weights,
            predictions=predictions,
            value_range=value_range,
            score=score,
            require=required,
            jobs=jobs,
            seed=seed,
            out=folder,
            overwrite=force,
            **options,
        )
    saved = str(folder) if folder else None
    console.show(card, as_json, f"Saved in {saved}" if saved else "", folder=saved)
    return status or (0 if card.passed else CHECK_FAILED)
