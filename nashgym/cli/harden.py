"""`nashgym harden`: an allocator's parameters, tuned against the adversary."""

from pathlib import Path
from typing import Annotated

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.destinations import InterimFile, keep_instance
from nashgym.cli.options import (
    Agents,
    Allocator,
    AsJson,
    Constraint,
    Evaluations,
    Force,
    Items,
    Jobs,
    Objective,
    Predictions,
    Score,
    Seed,
    Weights,
)
from nashgym.cli.supervision import runs_user_code
from nashgym.core.display import as_text
from nashgym.core.errors import InputError, brief, require
from nashgym.disk.atomic import check_writable


@runs_user_code
def command(
    allocator: Allocator,
    tune: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="A parameter's range. May be repeated."),
    ] = None,
    constraint: Constraint = None,
    agents: Agents = None,
    items: Items = None,
    objective: Objective = None,
    weights: Weights = None,
    predictions: Predictions = None,
    score: Score = None,
    required: Annotated[
        str | None,
        Option(
            "--require",
            metavar="OBJECTIVE",
            help="Count only parameters with no breach of a property, such as fair-share.",
        ),
    ] = None,
    rounds: Annotated[int, Option(metavar="R", help="Rounds of tuning and attacking.")] = 20,
    seconds: Annotated[
        float | None, Option(metavar="S", help="For all the work together. By default 120.")
    ] = None,
    evaluations: Evaluations = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="For the hardest instance against what it recommends."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Tune an allocator's parameters against the adversary."""
    ranges = dict(map(_parse_range, tune or []))
    require(len(ranges) == len(tune or []), "--tune names a parameter twice")
    if out:
        check_writable(out, overwrite=force)
    interim = InterimFile(out) if out else None
    result, status = console.run(
        nashgym.harden,
        allocator,
        constraint,
        agents,
        items,
        tune=ranges,
        objective=objective,
        weights=weights,
        predictions=predictions,
        score=score,
        require=required,
        rounds=rounds,
        seconds=seconds,
        evaluations=evaluations,
        seed=seed,
        jobs=jobs,
        save_interim=interim.save if interim else None,
    )
    lines = []
    breach_file = None
    if result.breaches:
        name = str(out.with_name(f"{out.stem}.breach.json")) if out else "breach.json"
        breach_file = str(keep_instance(result.breaches[0].instance, out=None, default=name))
        lines.append(f"The breach is in {breach_file}, for nashgym verify and nashgym simplify.")
    console.show(result, as_json, *lines, breach_file=breach_file)
    if interim and result.after:
        keep_instance(result.after.instance, out, "found.json", force)
        interim.remove()
    elif interim and interim.path and not as_json:
        print(as_text([f"The hardest instance of their round is in {interim.path}"]))
    return status or (0 if result.passed else console.CHECK_FAILED)


def _parse_range(text: str) -> tuple[str, tuple[float, float]]:
    key, _, span = text.partition("=")
    try:
        low, high = map(float, span.split(":"))
    except ValueError:
        raise InputError(
            f"--tune takes KEY=LOW:HIGH, as in reserve=0:0.9, not {brief(text)}"
        ) from None
    return key.strip(), (low, high)
