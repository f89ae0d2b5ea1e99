"""`floor`: how good can any allocator be?"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.adversaries.search.floors.evolution import Clock, Evolution
from nashgym.adversaries.search.runtime import Budget
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.errors import Interrupted, NashgymError, require, whole_number
from nashgym.core.progress import InterimTimer, Progress, save_interim, silent
from nashgym.game.game import Game, GameOptions, unequal_or_none
from nashgym.game.lottery import Lottery
from nashgym.processes.supervisor import deferred_interrupt
from nashgym.processes.workers import job_count, run_together, use_one_thread
from nashgym.proofs.floor_proof import prove_floor
from nashgym.results.floor import Floor, FloorVerification, floor_text
from nashgym.storage.floor_json import to_text
from nashgym.storage.floor_library import floor_for, load_lottery
from nashgym.usercode.calls import watched
from nashgym.usercode.constraints import ConstraintLike, as_constraint
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.seeds import seeded_globals

DEFAULT_SECONDS = 20.0

# The exact check takes time for each value of the lottery, so a short search keeps it small.
_VALUES_A_SECOND, _VALUES_A_TREE, _MOST_VALUES = 10_000, 50, 1_000_000
_FINALISTS, _SETTLING_WORK = 3, 20_000_000
_REPORT_EVERY = 0.1
_SAME_FLOOR = 1e-4  # floors are shown to four decimals
_LEAST_SETTLING_ROUNDS = 20

# Takes the island, the part spent, its evaluations, its best floor, at its end its finalists, and
# now and then its best lottery so far, for an interim save.
_Listener = Callable[[int, float, int, float, list[Lottery], Lottery | None], bool]


@watched
def floor(
    constraint: ConstraintLike | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    patience: float | None = None,
    progress: Progress = silent,
) -> Floor:
    """Search for a ratio that no online allocator can stay below, and prove it.

    Args:
        constraint, agents, items, weights: the game, as in `attack`.
        objective: it must be nash, the only one that the bound is derived for.
        seconds, evaluations: the budget; 20 seconds by default. An evaluation is one tree.
        seed: that of all randomness. With `evaluations`, one seed gives one floor.
        jobs: the processes that share a budget of seconds; None for every core.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        progress: called with the part done and a status.

    On Ctrl-C it raises `Interrupted`, whose `result` is the best so far.
    """
    budget, seed = Budget.of(seconds, evaluations, DEFAULT_SECONDS), whole_number("seed", seed, 0)
    game, jobs = GameOptions(constraint, agents, items, objective, weights).make(), job_count(jobs)
    require(
        game.objective.spec == "nash",
        f"a floor is derived for the objective nash alone, and not for {game.objective.spec}",
    )
    with deferred_interrupt() as pressed:
        _warm_up()
        began = time.perf_counter()
        finalists, trees = _search(game, budget, seed, jobs, pressed, progress)
        progress(1.0, "checking the best lottery exactly")
        lottery = _best_proved(finalists, game)
        elapsed = time.perf_counter() - began
    notes = []
    if (known := floor_for(game)) and known.floor > lottery.floor + _SAME_FLOOR:
        notes.append(f"The library has {floor_text(known.floor)} here, from {known.name}.")
    result = Floor(lottery=lottery, evaluations=trees, seconds=elapsed, notes=notes)
    if pressed.is_set():
        raise Interrupted(result)
    return result


def verify_floor(
    source: Any, constraint: ConstraintLike | None, weights: ArrayLike | None
) -> FloorVerification:
    lottery = source.lottery if isinstance(source, Floor) else load_lottery(source)
    require(
        weights is None
        or unequal_or_none(np.array(weights, dtype=float)) == unequal_or_none(lottery.weights),
        "a floor holds only for the weights that it was found with",
    )
    limits = as_constraint(constraint or CONSTRAINTS.stored(lottery.constraint))
    return FloorVerification.of(prove_floor(replace(lottery, constraint=limits.spec), limits))


def _search(
    game: Game, budget: Budget, seed: int, jobs: int, stop: threading.Event, progress: Progress
) -> tuple[list[Lottery], int]:
    islands = jobs if budget.seconds else 1
    standings, finalists = np.zeros((islands, 3)), []

    def listen(
        island: int,
        spent: float,
        trees: int,
        best: float,
        found: list[Lottery],
        leader: Lottery | None,
    ) -> bool:
        standings[island] = spent, trees, best
        finalists.extend(found)
        if leader:  # it has had no exact check, so its file claims only the trivial floor
            save_interim(progress, leader.floor, partial(to_text, replace(leader, floor=1.0)))
        status = f"best {floor_text(standings[:, 2].max())}, {standings[:, 1].sum():,.0f} trees"
        progress(standings[:, 0].mean(), status)
        return stop.is_set()

    if islands == 1:
        _explore(game, budget, seed, 0, listen)
    else:
        run_together([partial(_serve, game, budget, seed, n) for n in range(islands)], listen)
    return finalists, int(standings[:, 1].sum())


def _serve(game: Game, budget: Budget, seed: int, island: int, owner: Connection) -> None:
    def listen(*standing: Any) -> bool:
        owner.send(standing)
        return owner.poll()

    use_one_thread()
    _warm_up()  # a fresh process has no kernels yet
    _explore(game, budget, seed, island, listen)


def _explore(game: Game, budget: Budget, seed: int, island: int, listen: _Listener) -> None:
    due = 0.0
    timer = InterimTimer()

    def report(spent: float, best: float) -> bool:
        nonlocal due
        if time.perf_counter() < due:
            return False
        due = time.perf_counter() + _REPORT_EVERY
        leader = None
        if clock.leader and timer.is_due():
            leader = evolution.scorer.lottery(clock.leader, _LEAST_SETTLING_ROUNDS)
        return listen(island, spent, clock.evaluations, best, [], leader)

    affordable = _VALUES_A_SECOND * (budget.seconds or 0) + _VALUES_A_TREE * (
        budget.evaluations or 0
    )
    clock, rng = Clock(budget, report), np.random.default_rng([seed, island])
    with seeded_globals(seed + island):
        evolution = Evolution(game, min(int(affordable), _MOST_VALUES), clock, rng)
        best = [each for each in evolution.run() if each.log_floor > -math.inf][:_FINALISTS]
        rounds = [_SETTLING_WORK // (c.tree.instances * game.agents * game.items) for c in best]
        found = [
            evolution.scorer.lottery(c, n + _LEAST_SETTLING_ROUNDS)
            for c, n in zip(best, rounds, strict=True)
        ]
    listen(island, 1.0, clock.evaluations, clock.best, found, None)


def _warm_up() -> None:
    """Compile before the clock starts, and before any fork."""
    game, clock = GameOptions("free", 2, 2).make(), Clock(Budget(None, 1), lambda *_: False)
    evolution = Evolution(game, 100, clock, np.random.default_rng(0))
    prove_floor(evolution.scorer.lottery(evolution.run()[0], 1), game.constraint)


def _best_proved(finalists: list[Lottery], game: Game) -> Lottery:
    problem = "the constraint admitted none"
    for lottery in sorted(finalists, key=lambda lottery: -lottery.floor):
        proof = prove_floor(replace(lottery, floor=1.0), game.constraint)
        if proof.passed:
            return replace(lottery, floor=proof.floor)
        problem = proof.problems[0]
    raise NashgymError(f"no lottery under {game} passed the exact check: {problem}")
