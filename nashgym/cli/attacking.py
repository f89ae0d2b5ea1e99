"""Commands that pit adversaries against an allocator."""

import shlex
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import nashgym
from nashgym.cli import console
from nashgym.cli.console import CHECK_FAILED
from nashgym.cli.containing import contained
from nashgym.cli.options import (
    Agents,
    Allocator,
    Also,
    AsJson,
    Constraint,
    Evaluations,
    Force,
    Items,
    Jobs,
    Objective,
    OutFolder,
    Seed,
    Weights,
    reads_instance,
)
from nashgym.cli.saving import InterimFile, folder_for, keep_floor, keep_instance
from nashgym.core.display import as_text
from nashgym.core.errors import InputError, brief, require
from nashgym.storage.atomic import check_writable, unused_path


@reads_instance(
    "start",
    as_option="Continue from this instance or agent:NAME. Takes the reading options of replay.",
)
@contained
def attack(
    allocator: Allocator,
    constraint: Constraint = None,
    agents: Agents = None,
    items: Items = None,
    objective: Objective = None,
    weights: Weights = None,
    adversary: Annotated[
        str,
        Option(
            metavar="SPEC",
            help="A search, a script, agent:NAME, a trained folder, a floor or path.py:name.",
        ),
    ] = "auto",
    seconds: Annotated[float | None, Option(metavar="S", help="By default 10.")] = None,
    evaluations: Evaluations = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    start: Any = None,
    polish: Annotated[
        bool, Option("--polish", help="Search on from the adversary's best.")
    ] = False,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="By default found.json, or found-2.json and so on."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Search for the instance on which an allocator does worst."""
    size = 4096 + 30 * min(abs((agents or 4) * (items or 8)), 100_000)
    check_writable(out or unused_path("found.json"), overwrite=force, size=size)
    interim = InterimFile(out or Path("found.json"))
    found, status = console.run(
        nashgym.attack,
        allocator,
        constraint,
        agents,
        items,
        objective=objective,
        weights=weights,
        adversary=adversary,
        seconds=seconds,
        evaluations=evaluations,
        seed=seed,
        jobs=jobs,
        start=start,
        polish=polish,
        save_interim=interim.save,
    )
    saved = str(keep_instance(found.instance, out, "found.json", force))
    interim.remove()
    command = ["nashgym", "replay", saved, *_own(allocator=allocator, objective=objective)]
    console.show(found, as_json, f"Saved. See it with: {shlex.join(command)}", file=saved)
    return status


@contained
def floor(
    constraint: Constraint = None,
    agents: Agents = None,
    items: Items = None,
    objective: Annotated[str | None, Option(metavar="SPEC", help="Only nash has floors.")] = None,
    weights: Weights = None,
    seconds: Annotated[float | None, Option(metavar="S", help="By default 20.")] = None,
    evaluations: Evaluations = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="By default floor.json, or floor-2.json and so on."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Search for a ratio that no online allocator can stay below."""
    check_writable(out or unused_path("floor.json"), overwrite=force, size=2**16)
    interim = InterimFile(out or Path("floor.json"))
    found, status = console.run(
        nashgym.floor,
        constraint,
        agents,
        items,
        objective=objective,
        weights=weights,
        seconds=seconds,
        evaluations=evaluations,
        seed=seed,
        jobs=jobs,
        save_interim=interim.save,
    )
    saved = str(keep_floor(found, out, "floor.json", force))
    interim.remove()
    command = shlex.join(["nashgym", "report", saved])
    console.show(found, as_json, f"Saved. See its tree with: {command}", file=saved)
    return status


@contained
def train(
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
        str | None, Option(metavar="NAME", help="ppo (the default), sac, td3, dqn or ars.")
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
    resume: Annotated[
        bool, Option("--resume", help="Extend a finished run. An unfinished one resumes anyway.")
    ] = False,
    force: Force = False,
    as_json: AsJson = False,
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
        )
    curve = nashgym.report.save_figure(
        nashgym.report.plot_training(folder), folder / CURVE, overwrite=True
    )
    own = _own(constraint=constraint, objective=objective)
    command = shlex.join(["nashgym", "attack", allocator, "--adversary", str(folder), *own])
    lines = [f"Learning curve: {curve}", f"Play it with: {command}"]
    if status:
        lines.append(
            f"To go on, repeat the command with --out {shlex.quote(str(folder))}, no --force"
        )
    console.show(result, as_json, *lines)
    return status


@contained
def stress(
    allocator: Allocator,
    seconds: Annotated[float | None, Option(metavar="S", help="By default 40.")] = None,
    max_ratio: Annotated[
        float | None, Option(metavar="R", help="Fail if a game gives a higher ratio.")
    ] = None,
    constraint: Annotated[
        list[str] | None, Option(metavar="SPEC", help="Search under this only. May be repeated.")
    ] = None,
    agents: Annotated[
        list[int] | None, Option(metavar="N", help="By default 2, 4 and 8. May be repeated.")
    ] = None,
    objective: Objective = None,
    weights: Weights = None,
    case: Annotated[
        list[str] | None, Option(metavar="FILE", help="Check only this instance. May be repeated.")
    ] = None,
    patience: Annotated[
        float | None, Option(metavar="S", help="One call hangs after this long. By default 2.")
    ] = None,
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
    with nullcontext(out) if case else folder_for(out, "stress") as folder:
        card, status = console.run(
            nashgym.stress,
            allocator,
            max_ratio=max_ratio,
            objective=objective,
            weights=weights,
            seed=seed,
            out=folder,
            overwrite=force,
            **options,
        )
    console.show(
        card, as_json, f"Saved in {folder}" if folder else "", folder=folder and str(folder)
    )
    return status or (0 if card.passed else CHECK_FAILED)


@contained
def harden(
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
    rounds: Annotated[int, Option(metavar="R", help="Rounds of tuning and attacking.")] = 20,
    seconds: Annotated[
        float | None, Option(metavar="S", help="For all attacks together. By default 120.")
    ] = None,
    evaluations: Evaluations = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="For the tuned allocator's hardest instance.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> int:
    """Tune an allocator's parameters against the adversary."""
    ranges = dict(map(_range, tune or []))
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
        rounds=rounds,
        seconds=seconds,
        evaluations=evaluations,
        seed=seed,
        jobs=jobs,
        save_interim=interim.save if interim else None,
    )
    console.show(result, as_json)
    if interim and result.after:
        keep_instance(result.after.instance, out, "found.json", force)
        interim.remove()
    elif interim and interim.path and not as_json:
        print(as_text([f"The hardest instance of their round is in {interim.path}"]))
    return status


def _range(text: str) -> tuple[str, tuple[float, float]]:
    key, _, span = text.partition("=")
    try:
        low, high = map(float, span.split(":"))
    except ValueError:
        raise InputError(
            f"--tune takes KEY=LOW:HIGH, as in reserve=0:0.9, not {brief(text)}"
        ) from None
    return key.strip(), (low, high)


def _own(**specs: str | None) -> list[str]:
    """The options that name a user's code, which a saved file cannot stand in for."""
    from nashgym.studies.catalogue import REGISTRIES

    own = {k: s for k, s in specs.items() if s and not REGISTRIES[f"{k}s"].is_built_in(s)}
    return [word for kind, spec in own.items() for word in (f"--{kind}", spec)]
