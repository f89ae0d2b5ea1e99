"""`train`: teach an adversary with stable-baselines3, in a folder that survives a kill."""

import math
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nashgym.adversaries.choosing import as_adversary
from nashgym.adversaries.hunt import Budget
from nashgym.adversaries.islands import Expedition, warm_up
from nashgym.adversaries.learned import folder
from nashgym.adversaries.learned.recipe import load_recipe
from nashgym.allocators.entrant import AllocatorLike
from nashgym.arrays import Json
from nashgym.display import Block, Displayable, Table, finite_or_none, ratio_text, size_text
from nashgym.errors import Interrupted, require, require_extra, whole_number
from nashgym.files.atomic import PathLike, check_writable
from nashgym.files.loading import load
from nashgym.files.locking import locked
from nashgym.game.rules import Game, make_game
from nashgym.game.user_players import seeded_globals
from nashgym.instance import Instance
from nashgym.processes import deferred_interrupt
from nashgym.studies.attacking import conclude, run_attack
from nashgym.studies.progress import Progress, part_of, silent
from nashgym.studies.stored_game import origin_of

if TYPE_CHECKING:
    from nashgym.adversaries.learned.trainer import Trainer

DEFAULT_SECONDS = 120.0

_CHECKPOINT_EVERY = 5.0
_TEACHER_PART = 0.2


class Training(Displayable):
    """A folder that `train` wrote.

    Attributes:
        folder: give it to `attack` as the adversary.
        ratios: the deterministic episode's, against each allocator; infinite if an agent starved.
        ratio: the first of those.
        hardest: the hardest instance that any episode played.
        steps, seconds: of training, over all resumptions.
    """

    def __init__(self, path: PathLike) -> None:
        self.folder = Path(path)
        self.run = run = folder.read_run(self.folder)
        self.ratios = {
            name: ratio or math.inf for name, ratio in zip(run.allocators, run.ratios, strict=False)
        }
        self.ratio = next(iter(self.ratios.values()), math.nan)
        self.steps, self.seconds = run.steps, run.seconds
        self.hardest: Instance = load(self.folder / folder.HARDEST)

    def summary(self) -> list[Block]:
        run, hardest = self.run, origin_of(self.hardest)
        start = f"warm start from {run.warm_start}" if run.warm_start else "from scratch"
        rows = [[name, ratio_text(ratio)] for name, ratio in self.ratios.items()]
        return [
            f"{run.recipe.algorithm.upper()} under {run.constraint}, "
            f"{size_text(run.agents, run.items)}, {start}",
            f"{run.steps:,} steps in {run.seconds:.0f} s{'' if run.finished else ', unfinished'}.",
            Table(["against", f"{run.objective} ratio of the deterministic episode"], rows),
            f"Hardest instance met: {ratio_text(hardest.ratio)} against {hardest.allocator}.",
        ]

    def to_json(self) -> Json:
        return {
            "folder": str(self.folder),
            "ratio": finite_or_none(self.ratio),
            "ratios": {name: finite_or_none(ratio) for name, ratio in self.ratios.items()},
            "hardest_ratio": origin_of(self.hardest).ratio,
            **{
                name: getattr(self.run, name)
                for name in ("steps", "seconds", "env_seconds", "finished", "warm_start")
            },
        }


def train(
    allocator: AllocatorLike | Sequence[AllocatorLike],
    constraint: str | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    out: PathLike,
    objective: str | None = None,
    algorithm: str | None = None,
    recipe: PathLike | Json | None = None,
    seconds: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    warm_start: str | None = None,
    tensorboard: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Training:
    """Train a policy against an allocator, or against a list of them.

    Args:
        out: the folder. An unfinished run with the same settings in it is continued.
        algorithm: "ppo" (the default), "sac" or "td3".
        recipe: a TOML file or a dict that overrides keys of the algorithm's tuned recipe.
        seconds, steps: the budget, over all resumptions; 120 seconds by default.
        warm_start: an adversary, such as "auto", whose best instance the policy first imitates.
        tensorboard: also log the learning curve to `out`/tensorboard.
        resume: continue a finished run too, up to a larger budget.
        overwrite: start afresh, whatever is in `out`.

    On Ctrl-C it saves, and raises `Interrupted`.
    """
    require(seconds is None or steps is None, "give seconds or steps, not both")
    budget = Budget.of(
        seconds, None if steps is None else whole_number("steps", steps, 1), DEFAULT_SECONDS
    )
    mix: Any = allocator if isinstance(allocator, list | tuple) else [allocator]
    require(mix, "the list of allocators is empty")
    games = [make_game(one, constraint, agents, items, objective) for one in mix]
    game, out = games[0], Path(out)
    run = folder.Run(
        [each.allocator.spec for each in games],
        game.constraint.spec,
        game.agents,
        game.items,
        game.objective.spec,
        whole_number("seed", seed, 0),
        warm_start,
        load_recipe(algorithm, recipe),
    )
    require_extra("stable_baselines3", "rl", "training")
    if tensorboard:
        require_extra("tensorboard", "tensorboard", "--tensorboard")
    with locked(out, "training"):
        run = _earlier_run(out, run, budget, resume, overwrite) or run
        _train(games, run, budget, out, tensorboard, progress)
    if not run.finished:
        raise Interrupted(Training(out))
    return Training(out)


def _train(
    games: list[Game],
    run: folder.Run,
    budget: Budget,
    out: Path,
    tensorboard: bool,
    progress: Progress,
) -> None:
    from nashgym.adversaries.learned.trainer import Trainer, lean_torch  # imports torch

    with lean_torch(), seeded_globals(run.seed), deferred_interrupt() as pressed:
        warm_up(games[0])
        trainer, saved = Trainer(games, run, budget), time.monotonic()
        if run.steps or run.seconds:
            _resume(trainer, out)
        elif run.warm_start:
            _warm_start(trainer, games[0], budget, progress, pressed)

        def after_update() -> bool:
            nonlocal saved
            best = ", ".join(map(ratio_text, run.ratios))
            progress(min(trainer.spent, 1), f"deterministic {best}, {run.steps:,} steps")
            if time.monotonic() > saved + _CHECKPOINT_EVERY:
                _checkpoint(trainer, out)
                saved = time.monotonic()
            return pressed.is_set()

        trainer.train(after_update, out / "tensorboard" if tensorboard else None)
        _checkpoint(trainer, out)
        trainer.save_sb3_model(out)


def _earlier_run(
    out: Path, run: folder.Run, budget: Budget, resume: bool, overwrite: bool
) -> folder.Run | None:
    require(not (resume and overwrite), "give --resume or --force, not both")
    check_writable(out / folder.CHECKPOINT, overwrite=True, size=2**20)
    if overwrite or not (out / folder.RECORD).exists():
        require(not resume, f"{out} holds no run to resume")
        check_writable(out / folder.SB3_MODEL, overwrite=overwrite)
        return None
    earlier = folder.read_run(out)
    changed = [name for name, value in run.settings().items() if earlier.settings()[name] != value]
    require(
        not changed,
        f"{out} holds a run with another {' and '.join(changed)}; use another --out, or --force",
    )
    require(
        resume or not earlier.finished,
        f"{out} holds a finished run; extend it with --resume and a larger budget, "
        "or replace it with --force",
    )
    require(
        (out / folder.CHECKPOINT).exists(),
        f"{out} has no {folder.CHECKPOINT} to resume from; "
        f"build on its policy with --warm-start {out} and another --out",
    )
    require(
        not earlier.finished or earlier.spent_of(budget) < 1,
        f"{out} has had {earlier.steps:,} steps in {earlier.seconds:.1f} s; "
        "the budget counts those, so give a larger one",
    )
    earlier.finished = False
    return earlier


def _resume(trainer: "Trainer", out: Path) -> None:
    trainer.resume(out)
    hardest = load(out / folder.HARDEST)
    for hunt in trainer.hunts:
        hunt.score(hardest.values)


def _warm_start(
    trainer: "Trainer", game: Game, budget: Budget, progress: Progress, pressed: threading.Event
) -> None:
    """The teacher's time counts against the budget."""
    began, run = time.perf_counter(), trainer.run
    teacher = Expedition(
        as_adversary(str(run.warm_start)), game, budget.part(_TEACHER_PART), run.seed
    )
    try:
        found = run_attack(teacher, 1, part_of(progress, 0, _TEACHER_PART))
    except Interrupted as interrupted:
        found = interrupted.result
        pressed.set()
    trainer.imitate(found.instance.worth)
    run.seconds += time.perf_counter() - began


def _checkpoint(trainer: "Trainer", out: Path) -> None:
    """The record is written last, so a folder that has one is whole."""
    hunt, run = max(trainer.hunts, key=lambda hunt: hunt.best), trainer.run
    hardest = conclude(hunt.game, hunt.finds, f"{run.recipe.algorithm} training", run.seed)
    hardest.save(out / folder.HARDEST, overwrite=True)
    trainer.save(out)
