"""`train`: teach an adversary with stable-baselines3, in a folder that survives a kill."""

import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from nashgym.adversaries.learned import folder
from nashgym.adversaries.learned.player import PolicyPlayer
from nashgym.adversaries.learned.recipe import Recipe, load_recipe
from nashgym.adversaries.lookup import as_adversary
from nashgym.adversaries.search.islands import Islands
from nashgym.adversaries.search.runtime import Budget
from nashgym.adversaries.search.warmup import warm_up
from nashgym.core.arrays import Json
from nashgym.core.display import ratio_text
from nashgym.core.errors import InputError, Interrupted, require, require_extra, whole_number
from nashgym.core.parts import offers
from nashgym.core.progress import Progress, part_of, silent
from nashgym.disk.atomic import PathLike, check_writable, locked
from nashgym.envs.codings import NOT_INVERTIBLE
from nashgym.envs.thresholds import auction_of, gives_whole_items, least_value, steps_of
from nashgym.files import load
from nashgym.game.game import GameOptions, Match
from nashgym.game.outcome import Outcome
from nashgym.game.randomness import DOES_NOT_REPEAT
from nashgym.processes.supervisor import deferred_interrupt
from nashgym.processes.workers import job_count
from nashgym.results.stored import load_as, refuse_other_kinds
from nashgym.results.training import Training
from nashgym.studies.attack import conclude, run_attack
from nashgym.studies.estimates import for_search
from nashgym.usercode.calls import watched
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.rules import AllocatorLike, as_rule
from nashgym.usercode.seeds import seeded_globals

if TYPE_CHECKING:
    from nashgym.adversaries.learned.trainer import Trainer

DEFAULT_SECONDS = 120.0

_CHECKPOINT_EVERY = 5.0  # seconds, which is all that a killed run loses
_TEACHER_PART = 0.2  # of the budget, for the search that a warm start imitates
_CHECKPOINT_BYTES = 2**20  # the room that a folder must have before training starts
# A rule that gives whole items cares only who bids most, so the policy acts on the bids.
_FOR_WHOLE_ITEMS = {
    "env": {"coding": "outbid", "sort_agents": True},
    "noise": [0.5, 0.1],
    "round_length": 0,
}
# The tuned recipe of ES is for an auction. Against a rule with steps, a policy has less to learn
# and more ways to get stuck, so it is smaller and starts afresh more often.
_FOR_STEPS = {
    "env": {"coding": "steps", "observations": "turn"},
    "envs": 48,
    "layers": [3],
    "noise": [1.0, 0.1],
    "round_length": 120,
}
_CLOSE_BIDS = 0.01  # a wider margin below the winning bid costs a policy noticeably


@watched
def train(
    allocator: AllocatorLike | Sequence[AllocatorLike],
    constraint: ConstraintLike | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    out: PathLike,
    sizes: str | Sequence[Sequence[int]] | None = None,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    algorithm: str | None = None,
    recipe: PathLike | Json | None = None,
    seconds: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    warm_start: str | None = None,
    tensorboard: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    patience: float | None = None,
    progress: Progress = silent,
    jobs: int | None = None,
    predictions: str | None = None,
) -> Training:
    """Train a policy against an allocator, or against a list of them.

    Args:
        allocator: a spec, a function, a class or an object, or a list of them.
        constraint, agents, items, objective, weights, patience: as for `attack`.
        out: the folder. An unfinished run with the same settings in it is continued.
        sizes: as in "4x8,8x16" or [(4, 8), (8, 16)], in place of `agents` and `items`. It trains
            one policy, with weights shared among the agents, that then plays any size.
        algorithm: "ppo", "sac", "td3" or "dqn"; or "ars" or "es", one of which `sizes` needs. By
            default, the game and the rule's play decide.
        recipe: a TOML file or a dict that overrides keys of the algorithm's tuned recipe.
        seconds, steps: the budget, over all resumptions; 120 seconds by default.
        warm_start: an adversary, such as "auto", whose best instance the policy first imitates.
        tensorboard: also log the learning curve to `out`/tensorboard.
        resume: continue a finished run too, up to a larger budget.
        overwrite: start afresh, whatever is in `out`.
        seed: that of all randomness.
        progress: called with the part done and a status.
        jobs: the processes that share the budget. By default there is one for each core, or only
            one if the budget is `steps`, since the policy depends on their number.
        predictions: only "announced", because a policy picks the totals as it plays.

    On Ctrl-C it saves, and raises `Interrupted`.
    """
    require(seconds is None or steps is None, "give seconds or steps, not both")
    evaluations = None if steps is None else whole_number("steps", steps, 1)
    budget = Budget.of(seconds, evaluations, DEFAULT_SECONDS)
    mix: Any = allocator if isinstance(allocator, list | tuple) else [allocator]
    require(mix, "the list of allocators is empty")
    seed = whole_number("seed", seed, 0)
    islands = 1 if jobs is None and steps is not None else job_count(jobs)
    out = Path(out)
    games = GameOptions(constraint, agents, items, objective, weights, predictions).at_sizes(sizes)
    game = games[-1]
    game.predictions(1)  # refuses exact ones
    rules = [as_rule(one) for one in mix]
    largest = [for_search(Match(rule, game), seed) for rule in rules]
    is_resumed = (out / folder.RECORD).exists() and not overwrite
    settings = _recipe_for(
        largest,
        algorithm,
        recipe,
        warm_start,
        any_size=sizes is not None,
        earlier=folder.read_run(out).recipe if is_resumed else None,
    )
    is_shared = settings.is_shared
    require(sizes is None or is_shared, f"--sizes trains with ars or es, not {settings.algorithm}")
    require(
        not warm_start or is_shared or settings.env["coding"] not in NOT_INVERTIBLE,
        f"the {settings.env['coding']} coding cannot imitate a warm start",
    )
    run = folder.Run(
        allocators=[rule.spec for rule in rules],
        constraint=game.constraint.spec,
        agents=game.agents,
        items=game.items,
        objective=game.objective.spec,
        seed=seed,
        warm_start=warm_start,
        recipe=settings,
        weights=game.weights.tolist() if game.unequal_weights else None,
        sizes=[[each.agents, each.items] for each in games] if is_shared else None,
    )
    require_extra("sb3_contrib" if is_shared else "stable_baselines3", "rl", "training")
    if tensorboard:
        require_extra("tensorboard", "tensorboard", "--tensorboard")
    matches = [replace(match, game=each) for each in reversed(games) for match in largest]
    refuse_other_kinds(out, Training)
    with locked(out, "training"):
        run = _earlier_run(out, run, budget, resume=resume, overwrite=overwrite) or run
        _train(matches, run, budget, islands, out=out, tensorboard=tensorboard, progress=progress)
        result = load_as(Training, out)
    notes = [note for match in largest for note in _notes(match, result)]
    result = replace(result, notes=[*result.notes, *notes])
    if not run.finished:
        raise Interrupted(result)
    return result


def _recipe_for(
    matches: list[Match],
    algorithm: str | None,
    recipe: PathLike | Json | None,
    warm_start: str | None,
    any_size: bool,
    earlier: Recipe | None,
) -> Recipe:
    """Return the recipe that fits best, unless the run to be resumed began with a plainer one."""
    game = matches[0].game
    are_auctions = all(map(gives_whole_items, matches))
    fitted: dict[str, Json] = {"es": {} if are_auctions or least_value(game) else _FOR_STEPS}
    plain = load_recipe(algorithm, recipe, "ars" if any_size else "ppo", fitted)
    if recipe is not None:
        return plain
    if warm_start:
        # A shared network starts from its teacher's weights, so it needs its teacher's recipe.
        taught = (earlier or _teachers_recipe(warm_start)) if plain.is_shared else None
        is_wanted = algorithm is None or plain.algorithm == "es"
        return taught if taught and taught.algorithm == "es" and is_wanted else plain
    choices = [plain]
    if are_auctions and plain.env["coding"] == "relative":
        choices.append(load_recipe(algorithm, _FOR_WHOLE_ITEMS))
    if algorithm is None and _suits_evolution(matches, are_auctions):
        choices.append(load_recipe("es", fitted=fitted))
    return earlier if earlier and earlier in choices else choices[-1]


def _teachers_recipe(warm_start: str) -> Recipe | None:
    teacher = as_adversary(warm_start)
    return teacher.run_record.recipe if isinstance(teacher, PolicyPlayer) else None


def _suits_evolution(matches: list[Match], are_auctions: bool) -> bool:
    """Return whether the hard instances lie on thresholds, and rest there at no cost."""
    game = matches[0].game
    if are_auctions:
        return least_value(game) > 0
    limits_the_optimum = offers(game.constraint, "optimum_limits")
    return limits_the_optimum and all(len(steps_of(match)) for match in matches)


def _notes(match: Match, result: Training) -> Iterator[str]:
    """Yield a sentence for each thing about the allocator that limits what the training shows."""
    rule = match.allocator
    run = result.run
    if match.is_randomised:
        outcome = Outcome(result.hardest, rule, match.game.objective, run.seed, runs=match.runs)
        if outcome.escapes_the_seed:
            yield f"{rule.spec}: {DOES_NOT_REPEAT}"
    if run.recipe.env["coding"] == "winner" and auction_of(match).bids.margin > _CLOSE_BIDS:
        yield (
            f"{rule.spec}: the winner coding knows its bids only roughly, so the policy may fall "
            "well short of search."
        )


def _train(
    matches: list[Match],
    run: folder.Run,
    budget: Budget,
    islands: int,
    out: Path,
    tensorboard: bool,
    progress: Progress,
) -> None:
    from nashgym.adversaries.learned.islands import train_together  # imports torch
    from nashgym.adversaries.learned.trainer import Trainer, lean_torch

    with lean_torch(), seeded_globals(run.seed), deferred_interrupt() as pressed:
        warm_up(matches[0])
        trainer = Trainer(matches, run, budget, islands=islands)
        saved = time.monotonic()
        checkpoints = _Checkpoints(trainer, out)
        if run.steps or run.seconds:
            _resume(trainer, out)
        elif run.warm_start:
            _warm_start(trainer, matches[0], budget, progress, pressed)

        def after_update() -> bool:
            nonlocal saved
            best = ", ".join(map(ratio_text, run.ratios))
            progress(min(trainer.spent, 1), f"deterministic {best}, {run.steps:,} steps")
            if time.monotonic() > saved + _CHECKPOINT_EVERY:
                checkpoints.save()
                saved = time.monotonic()
            return pressed.is_set()

        train_together(trainer, after_update, out / "tensorboard" if tensorboard else None)
        checkpoints.save(with_sb3_model=True)


def _earlier_run(
    out: Path, run: folder.Run, budget: Budget, resume: bool, overwrite: bool
) -> folder.Run | None:
    require(not (resume and overwrite), "give --resume or --force, not both")
    check_writable(out / folder.CHECKPOINT, overwrite=True, size=_CHECKPOINT_BYTES)
    if overwrite or not (out / folder.RECORD).exists():
        require(not resume, f"{out} holds no run to resume")
        for name in folder.FILES:
            check_writable(out / name, overwrite=overwrite)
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
    for search in trainer.largest:
        search.score(hardest.values)


def _warm_start(
    trainer: "Trainer", match: Match, budget: Budget, progress: Progress, pressed: threading.Event
) -> None:
    """Run the warm start's teacher, whose time counts against the budget."""
    began = time.perf_counter()
    run = trainer.run
    adversary = as_adversary(str(run.warm_start))
    if run.sizes:
        if not (isinstance(adversary, PolicyPlayer) and adversary.policy.is_shared):
            raise InputError("a policy for every size starts only from another, such as agent:NAME")
        trainer.adopt(adversary.policy)
        return
    teacher = Islands(adversary, match, budget.part(_TEACHER_PART), run.seed)
    try:
        found = run_attack(teacher, trainer.islands, part_of(progress, 0, _TEACHER_PART))
    except Interrupted as interrupted:
        found = interrupted.result
        pressed.set()
    trainer.imitate(found.instance.worth)
    run.seconds += time.perf_counter() - began


class _Checkpoints:
    """Saves a run in its folder, or rescues it if the folder fails or another run has taken it."""

    def __init__(self, trainer: "Trainer", out: Path) -> None:
        self._trainer = trainer
        self._out = out
        self._record = self._stored_record()

    def save(self, with_sb3_model: bool = False) -> None:
        trainer = self._trainer
        search = max(trainer.largest, key=lambda search: search.best)
        run = trainer.run
        hardest = conclude(search.match, search.finds, f"{run.recipe.algorithm} training", run.seed)
        trainer.estimate_ratios()

        def write(place: Path) -> None:
            """Write the files and then their record, so that a folder that has one is whole."""
            hardest.save(place / folder.HARDEST, overwrite=True)
            trainer.save(place)
            if with_sb3_model:
                trainer.save_sb3_model(place)

        try:
            # A lock does not hold once its file is removed, as it is with the whole folder.
            is_ours = self._stored_record() in (None, self._record)
            require(is_ours, f"another training has written to {self._out}")
            write(self._out)
        except (InputError, OSError) as error:
            raise InputError(f"{error}; {_rescue(write, run.finished)}") from None
        self._record = self._stored_record()

    def _stored_record(self) -> bytes | None:
        path = self._out / folder.RECORD
        return path.read_bytes() if path.is_file() else None


def _rescue(write: Callable[[Path], None], finished: bool) -> str:
    """Write a run to a new folder wherever there is room, and return words that say where."""
    for parent in (Path.cwd, tempfile.gettempdir):
        place = None
        try:
            place = Path(tempfile.mkdtemp(prefix="nashgym-rescued-policy-", dir=str(parent())))
            write(place)
        except (InputError, OSError):
            if place:
                shutil.rmtree(place, ignore_errors=True)
        else:
            advice = "" if finished else " (give that as --out to go on training)"
            return f"the policy is in {place}{advice}"
    return "neither the working folder nor the temporary one could take the policy"
