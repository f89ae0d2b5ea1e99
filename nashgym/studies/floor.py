"""`floor` searches for a ratio that no online allocator can stay below."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.adversaries.search.floors.evolution import Evolution
from nashgym.adversaries.search.islands import BaseIslands, Standing
from nashgym.adversaries.search.runtime import Budget, Report
from nashgym.constraints.base import CONSTRAINTS, fixes_totals
from nashgym.core.errors import Interrupted, NashgymError, require, whole_number
from nashgym.core.instance import ANNOUNCED, checked_prediction_mode
from nashgym.core.progress import Progress, silent
from nashgym.game.game import Game, GameOptions, unequal_or_none
from nashgym.game.lottery import Lottery
from nashgym.processes.supervisor import deferred_interrupt
from nashgym.processes.workers import job_count
from nashgym.proofs.floor_proof import prove_floor
from nashgym.results.floor import Floor, FloorVerification, floor_text
from nashgym.storage.floor_json import to_text
from nashgym.storage.floor_library import floor_for, load_lottery
from nashgym.usercode.calls import watched
from nashgym.usercode.constraints import ConstraintLike, as_constraint
from nashgym.usercode.objectives import ObjectiveLike

DEFAULT_SECONDS = 20.0

# The exact check takes time for each value of the lottery, so a short search keeps it small.
_VALUES_A_SECOND = 10_000
_VALUES_A_TREE = 50
_MOST_VALUES = 1_000_000

_SAME_FLOOR = 1e-4  # floors are shown to four decimals
_EQUAL_TOTALS = "balanced:ratio=1"
_WARM_UP_VALUES = 100  # enough for any lottery of two agents and two items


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
    predictions: str | None = None,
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
        predictions: "announced", the default, or "exact". Under exact predictions the instances
            must have the same totals, so the floor is one of balanced:ratio=1.

    On Ctrl-C it raises `Interrupted`, whose `result` is the best so far.
    """
    budget = Budget.of(seconds, evaluations, DEFAULT_SECONDS)
    seed = whole_number("seed", seed, 0)
    asked = GameOptions(constraint, agents, items, objective, weights, predictions).make()
    game = _with_common_predictions(asked)
    jobs = job_count(jobs)
    require(
        game.objective.spec == "nash",
        f"a floor is derived for the objective nash alone, and not for {game.objective.spec}",
    )
    islands = _FloorIslands(game, budget, seed)
    with deferred_interrupt() as pressed:
        islands.warm_up()
        board = islands.run(jobs, pressed, progress)
        progress(1.0, "checking the best lottery exactly")
        finalists = [lottery for standing in board.standings for lottery in standing.finds]
        lottery = _best_proved(finalists, game)
        elapsed = board.seconds
    notes = []
    if game.constraint is not asked.constraint:
        notes.append(
            "An allocator that is told the totals could tell apart instances whose totals differ. "
            f"So this is a floor of {_EQUAL_TOTALS}, and holds under {asked.constraint.spec} with "
            "exact predictions."
        )
    if (known := floor_for(game)) and known.floor > lottery.floor + _SAME_FLOOR:
        notes.append(f"The library has {floor_text(known.floor)} here, from {known.name}.")
    result = Floor(lottery=lottery, evaluations=board.evaluations, seconds=elapsed, notes=notes)
    if pressed.is_set():
        raise Interrupted(result)
    return result


def _with_common_predictions(game: Game) -> Game:
    """Return a game whose floors hold in `game`, and whose instances are all announced alike.

    The Nash ratio does not change with an agent's scale, and an allocator that knows the totals can
    divide by them. So equal totals lose nothing, wherever the constraint admits them.
    """
    if not game.tells_totals or fixes_totals(game.constraint, game.items):
        return game.announced()
    equal_totals = CONSTRAINTS.make(_EQUAL_TOTALS)
    require(
        equal_totals.is_within(game.constraint),
        "under exact predictions a floor's instances must have the same totals, or the allocator "
        f"could tell them apart, and {game.constraint.spec} cannot be held to that. Use announced "
        f"predictions, or {_EQUAL_TOTALS}",
    )
    return replace(game.announced(), constraint=equal_totals)


def verify_floor(
    source: Any,
    constraint: ConstraintLike | None,
    weights: ArrayLike | None,
    predictions: str | None = None,
) -> FloorVerification:
    lottery = source.lottery if isinstance(source, Floor) else load_lottery(source)
    require(
        weights is None
        or unequal_or_none(np.array(weights, dtype=float)) == unequal_or_none(lottery.weights),
        "a floor holds only for the weights that it was found with",
    )
    limits = as_constraint(constraint or CONSTRAINTS.stored(lottery.constraint))
    require(
        predictions is None
        or checked_prediction_mode(predictions) == ANNOUNCED
        or fixes_totals(limits, lottery.items),
        f"a floor holds under exact predictions only if its constraint fixes the totals, as "
        f"{_EQUAL_TOTALS} does and {limits.spec} does not",
    )
    return FloorVerification.of(prove_floor(replace(lottery, constraint=limits.spec), limits))


@dataclass
class _FloorIslands(BaseIslands[Lottery]):
    """On each of these islands, trees evolve towards a high floor."""

    game: Game
    budget: Budget
    seed: int

    def budgets(self, jobs: int) -> list[Budget]:
        return [self.budget] * (jobs if self.budget.seconds else 1)

    def warm_up(self) -> None:
        game = GameOptions("free", agents=2, items=2).make()
        rng = np.random.default_rng(0)
        evolution = Evolution(game, Budget(evaluations=1), rng, most_values=_WARM_UP_VALUES)
        prove_floor(evolution.scorer.lottery(evolution.run()[0], rounds=1), game.constraint)

    def explore(
        self, budget: Budget, rng: np.random.Generator, report: Report
    ) -> Standing[Lottery]:
        by_seconds = _VALUES_A_SECOND * (budget.seconds or 0)
        by_trees = _VALUES_A_TREE * (budget.evaluations or 0)
        most_values = min(int(by_seconds + by_trees), _MOST_VALUES)
        evolution = Evolution(self.game, budget, rng, most_values=most_values, report=report)
        finalists = evolution.finalists(evolution.run())
        return replace(Standing.of(evolution), finds=finalists)

    def status(self, best: float, evaluations: int) -> str:
        return f"best {floor_text(math.exp(max(best, 0.0)))}, {evaluations:,} trees"

    def score(self, find: Lottery) -> float:
        return find.floor

    def interim_text(self, find: Lottery) -> str:
        return to_text(replace(find, floor=1.0))


def _best_proved(finalists: list[Lottery], game: Game) -> Lottery:
    problem = "the constraint admitted none"
    for lottery in sorted(finalists, key=lambda lottery: -lottery.floor):
        proof = prove_floor(replace(lottery, floor=1.0), game.constraint)
        if proof.passed:
            return replace(lottery, floor=proof.floor)
        problem = proof.problems[0]
    raise NashgymError(f"no lottery under {game} passed the exact check: {problem}")
