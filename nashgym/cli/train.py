"""`nashgym train`: a learned adversary."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.destinations import folder_for
from nashgym.cli.options import (
    Agents,
    Allocator,
    Also,
    AsJson,
    Constraint,
    Force,
    Items,
    Objective,
    OutFolder,
    Resume,
    Seed,
    Weights,
)
from nashgym.cli.supervision import runs_user_code, user_code_options


@runs_user_code
def command(
    allocator: Allocator,
    constraint: Constraint = None,
    agents: Agents = None,
    items: Items = None,
    objective: Objective = None,
    weights: Weights = None,
    also: Also = None,
    sizes: Annotated[
        str | None,
        Option(metavar="NxT,...", help="Train one policy for every size on these, as in 4x8,8x16."),
    ] = None,
    algorithm: Annotated[
        str | None,
        Option(metavar="NAME", help="ppo, sac, td3, dqn, ars or es. By default, one that fits."),
    ] = None,
    recipe: Annotated[
        Path | None, Option(metavar="FILE", help="TOML that overrides the tuned recipe.")
    ] = None,
    seconds: Annotated[float | None, Option(metavar="S", help="By default 120.")] = None,
    steps: Annotated[
        int | None, Option(metavar="K", help="A repeatable budget, in place of seconds.")
    ] = None,
    seed: Seed = 0,
    warm_start: Annotated[
        str | None, Option(metavar="ADVERSARY", help="First imitate this one, such as auto.")
    ] = None,
    tensorboard: Annotated[
        bool, Option("--tensorboard", help="Also log to DIR/tensorboard.")
    ] = False,
    out: OutFolder = None,
    resume: Resume = False,
    force: Force = False,
    as_json: AsJson = False,
    jobs: Annotated[
        int | None,
        Option(metavar="J", help="Processes. By default one for each core, or one with --steps."),
    ] = None,
    predictions: Annotated[
        str | None,
        Option(metavar="announced", help="A policy cannot play with exact predictions."),
    ] = None,
) -> int:
    """Train an adversary with stable-baselines3."""
    from nashgym.adversaries.learned.folder import CURVE  # slow to import

    with folder_for(out, "policy") as folder:
        result, status = console.run(
            nashgym.train,
            [allocator, *(also or [])],
            constraint,
            agents,
            items,
            out=folder,
            sizes=sizes,
            objective=objective,
            weights=weights,
            algorithm=algorithm,
            recipe=recipe,
            seconds=seconds,
            steps=steps,
            seed=seed,
            warm_start=warm_start,
            tensorboard=tensorboard,
            resume=resume,
            overwrite=force,
            jobs=jobs,
            predictions=predictions,
        )
    figure = nashgym.report.plot_training(folder)
    curve = nashgym.report.save_figure(figure, folder / CURVE, overwrite=True)
    options = user_code_options(constraint=constraint, objective=objective)
    attack = shlex.join(["nashgym", "attack", allocator, "--adversary", str(folder), *options])
    lines = [f"Learning curve: {curve}", f"Play it with: {attack}"]
    if status:
        lines.append(
            f"To go on, repeat the command with --out {shlex.quote(str(folder))}, no --force"
        )
    console.show(result, as_json, *lines)
    return status
