"""`attack`: hunt for a hard instance."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.adversaries.base import Terms
from nashgym.adversaries.choosing import AdversaryLike, as_adversary
from nashgym.adversaries.hunt import Budget, Find
from nashgym.adversaries.islands import Expedition, Tally
from nashgym.adversaries.polished import Polished
from nashgym.adversaries.search.growing import grown
from nashgym.allocators.entrant import AllocatorLike
from nashgym.arrays import Floats, Json
from nashgym.display import Alert, Block, Displayable, finite_or_none, ratio_text
from nashgym.errors import Interrupted, NashgymError, require, whole_number
from nashgym.files.atomic import PathLike
from nashgym.files.saving import save
from nashgym.game.narration import NOT_REPEATABLE
from nashgym.game.replay import Replay
from nashgym.game.rules import Game, make_game
from nashgym.instance import Instance, Origin
from nashgym.processes import deferred_interrupt, job_count
from nashgym.studies.progress import Progress, silent
from nashgym.studies.settling import settle
from nashgym.studies.stored_game import load, origin_of
from nashgym.version import __version__

DEFAULT_SECONDS = 10.0


@dataclass(repr=False)
class Attack(Displayable):
    """The hardest instance that an attack found. The true worst case may be worse.

    Attributes:
        instance: it records its game and ratio, so `replay` and `verify` need nothing else.
        replay: the allocator's play on it, with the bounds that apply.
        ratio, starved: those of the replay.
        verified: whether it passed the exact re-check.
        repeatable: False if the allocator played the instance in more than one way.
        found_by: the method that found it.
        evaluations, seconds: what the hunt took.
    """

    instance: Instance
    replay: Replay
    verified: bool
    repeatable: bool
    found_by: str
    evaluations: int
    seconds: float
    notes: list[str]
    _game: str

    @property
    def ratio(self) -> float:
        return self.replay.ratio

    @property
    def starved(self) -> list[int]:
        return self.replay.starved

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        return save(self.instance, path, overwrite=overwrite)

    def summary(self) -> list[Block]:
        effort = f"{self.evaluations:,} evaluation{'s' * (self.evaluations != 1)}"
        checked = "; it passes verify" * self.verified
        return [
            self._game,
            *self.replay.verdict(),
            *self.replay.notes,
            f"Found by {self.found_by} ({effort}, {self.seconds:.1f} s){checked}.",
            *self.notes,
        ]

    def to_json(self) -> Json:
        origin = origin_of(self.instance)
        fields = ("verified", "repeatable", "found_by", "evaluations", "seconds")
        return self.replay.to_json() | {
            **{name: getattr(origin, name) for name in ("constraint", "adversary", "seed")},
            **{name: getattr(self, name) for name in fields},
            "notes": [*self.replay.notes, *self.notes],
        }


def attack(
    allocator: AllocatorLike,
    constraint: str | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    objective: str | None = None,
    adversary: AdversaryLike = "auto",
    seconds: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    start: Any = None,
    polish: bool = False,
    progress: Progress = silent,
) -> Attack:
    """Hunt for the instance on which `allocator` does worst.

    Args:
        allocator: a spec, a function, a class or an object.
        constraint, agents, items, objective: the game. What is not given comes from `start`, then
            from the adversary, and is otherwise balanced:ratio=1, 4 agents, 8 items and nash.
        adversary: a spec, a folder that `train` wrote, or a generator function.
        seconds, evaluations: the budget; 10 seconds by default. The same seed and evaluations
            give the same instance, whatever `jobs` is.
        jobs: processes to use; None for every core.
        start: an instance to continue from, or anything that `load` reads.
        polish: give the adversary a fifth of the budget, and search on from its best.
        progress: called with the part done and a status.

    On Ctrl-C it raises `Interrupted`, whose `result` is the best so far.
    """
    budget = Budget.of(seconds, evaluations, DEFAULT_SECONDS)
    seed, jobs = whole_number("seed", seed, 0), job_count(jobs)
    player = Polished(as_adversary(adversary)) if polish else as_adversary(adversary)
    sizes = [
        None if n is None else whole_number(k, n, 1)
        for k, n in (("agents", agents), ("items", items))
    ]
    terms = Terms(constraint, sizes[0], sizes[1], objective)
    if start is not None:
        require(player.searches, f"{player.name} does not search, so it cannot use a start")
        start = load(start)
        origin = origin_of(start)
        terms = terms.otherwise(
            Terms(origin.constraint, start.agents, start.items, origin.objective)
        )
    game = make_game(allocator, *player.terms(terms))
    expedition = Expedition(player, game, budget, seed, start and _start_values(start, game, seed))
    return run_attack(expedition, jobs, progress)


def run_attack(expedition: Expedition, jobs: int = 1, progress: Progress = silent) -> Attack:
    began = 0.0

    def show(tallies: list[Tally]) -> None:
        nonlocal began
        began = began or time.perf_counter()
        best, done = max(t.best for t in tallies), sum(t.spent for t in tallies) / len(tallies)
        found = ratio_text(math.exp(best)) if best > -math.inf else "–"
        progress(done, f"best {found}, {sum(t.evaluations for t in tallies):,} evaluations")

    with deferred_interrupt() as pressed:
        tallies = expedition.run(jobs, pressed, show)
        seconds = time.perf_counter() - began
        finds = [find for tally in tallies for find in reversed(tally.finds)]
        if not finds:
            raise NashgymError(f"no legal instance was found for {expedition.game}")
        result = conclude(
            expedition.game,
            finds,
            expedition.adversary.spec,
            expedition.seed,
            expedition.adversary.present,
        )
    result.evaluations, result.seconds = sum(tally.evaluations for tally in tallies), seconds
    result.notes += dict.fromkeys(note for tally in tallies for note in tally.notes)
    if pressed.is_set():
        raise Interrupted(result)
    return result


def conclude(
    game: Game,
    finds: list[Find],
    adversary: str,
    seed: int,
    present: Callable[[Instance, Game], Instance] | None = None,
) -> Attack:
    """The best of `finds` that survives the exact check, replayed and labelled."""
    best = max(finds, key=lambda find: find.log_ratio)
    repeatable = _repeats(game, best, seed)
    find, verified, note = (
        settle(game, finds)
        if repeatable
        else (best, False, f"{NOT_REPEATABLE}. This ratio is of one run.")
    )
    instance = game.instance(find.values)
    instance = present(instance, game) if present else instance
    replay = Replay(instance, game.allocator, game.objective, seed)
    replay.instance = labelled(replay, game.constraint.spec, adversary, seed)
    notes: list[str] = [Alert(note)] if note else []
    return Attack(replay.instance, replay, verified, repeatable, find.by, 0, 0.0, notes, str(game))


def _repeats(game: Game, find: Find, seed: int) -> bool:
    if game.allocator.is_built_in or game.allocator.runs > 1:
        return True
    replay = Replay(game.instance(find.values), game.allocator, game.objective, seed)
    # The hunt scores a starvation that rounding decides as 0.
    as_hunted = math.isclose(replay.log_ratio, find.log_ratio, abs_tol=1e-6) or not find.log_ratio
    return as_hunted and replay.repeats()


def labelled(
    replay: Replay, constraint: str | None, adversary: str | None, seed: int | None
) -> Instance:
    """The replay's instance, recording the game and the ratio."""
    ratio = finite_or_none(replay.ratio)
    starved = () if ratio else tuple(replay.starved)
    origin = Origin(
        replay.allocator, constraint, replay.objective, adversary, seed, ratio, starved, __version__
    )
    return replay.instance.replace(origin=origin)


def _start_values(start: Instance, game: Game, seed: int) -> Floats:
    require(start.has_equal_weights, "games have equal weights, so the start must too")
    require(
        start.agents <= game.agents and start.items <= game.items,
        f"the start has {start.agents} agents × {start.items} items; the game cannot be smaller",
    )
    values = np.array(start.worth)
    if replace(game, agents=start.agents).violation(values):
        values = game.constraint.on_scale(values)
    return grown(values, game.items, game.agents, np.random.default_rng(seed))
