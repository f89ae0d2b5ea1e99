"""`nashgym evaluate`: an adversary's score over episodes."""

from typing import Annotated

from typer import Argument, Option

import nashgym
from nashgym.cli import console
from nashgym.cli.options import (
    Agents,
    AsJson,
    Constraint,
    Items,
    Jobs,
    Objective,
    Predictions,
    Score,
    Seed,
    Weights,
)
from nashgym.cli.supervision import runs_user_code


@runs_user_code
def command(
    allocator: Annotated[
        str,
        Argument(
            metavar="ALLOCATOR",
            help="A spec, a folder from learn, your own as path.py:name, or a benchmark id such as "
            "nashgym/BalancedSmall-v0.",
        ),
    ],
    also: Annotated[
        list[str] | None,
        Option(
            metavar="SPEC",
            help="Another allocator. Each episode draws one, and hides which. May be repeated.",
        ),
    ] = None,
    constraint: Constraint = None,
    agents: Agents = None,
    items: Items = None,
    objective: Objective = None,
    weights: Weights = None,
    predictions: Predictions = None,
    score: Score = None,
    adversary: Annotated[
        str,
        Option(
            metavar="SPEC",
            help="A folder from train, agent:NAME, a script, a search, a floor, an instance or "
            "path.py:name. By default, random play.",
        ),
    ] = "random",
    episodes: Annotated[
        int | None, Option(metavar="K", help="By default 100, or 10 for a search.")
    ] = None,
    seconds: Annotated[
        float | None, Option(metavar="S", help="A search's budget in each episode.")
    ] = None,
    evaluations: Annotated[
        int | None, Option(metavar="E", help="The same, but repeatable. By default 20,000.")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> int:
    """Score an adversary over episodes, with an interval."""
    result, status = console.run(
        nashgym.evaluate,
        [allocator, *also] if also else allocator,
        constraint,
        agents,
        items,
        adversary=adversary,
        episodes=episodes,
        objective=objective,
        weights=weights,
        predictions=predictions,
        seconds=seconds,
        evaluations=evaluations,
        seed=seed,
        jobs=jobs,
        score=score,
    )
    console.show(result, as_json)
    return status
