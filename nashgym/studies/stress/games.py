"""Which games a stress test plays, and how they share its time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nashgym.constraints.base import Constraint, fixes_totals
from nashgym.constraints.predicted import Predicted
from nashgym.core.instance import ANNOUNCED, EXACT
from nashgym.game.game import Game, GameOptions
from nashgym.objectives.base import Objective
from nashgym.studies.stress.value_range import ValueRange
from nashgym.usercode.constraints import as_constraint

DEFAULT_CONSTRAINTS = (
    "balanced:ratio=1",
    "impartial:ratio=4",
    "non-extreme:epsilon=0.1,demand=0.25",
)
DEFAULT_AGENTS = (2, 4, 8)
MORE_AGENTS = (32, 128, 256)
WRONG_PREDICTIONS = "predicted:over=2,under=2"
WEIGHTS = (1, 2, 4, 8)  # far enough apart to show a rule that misuses them

# Bounds under ε are asymptotic, so those games are longer.
_ITEMS_AN_AGENT = 2
_ITEMS_AN_AGENT_UNDER_EPSILON = 4
# A game's part of the time grows as this power of its values, until search is no more than polish.
_SHARE_POWER = 0.62
_MOST_SEARCHED_VALUES = 200
_FOR_A_LARGER_GAME = 0.8  # of what the largest searched game gets
_FOR_A_SIDE_GAME = 0.6  # of what its size would get

# The list of the scorecard that has a game's result. One for a guarantee or a breach has none.
Kept = Literal["worst", "weighted", "further", None]


@dataclass(frozen=True)
class Step:
    """One game, with the range of values that is played in it."""

    game: Game
    kept: Kept
    value_range: ValueRange | None = None
    seeks_breach: bool = False

    @property
    def was_asked_for(self) -> bool:
        """Whether `max_ratio` and a required property cover its game."""
        return self.kept == "worst" or self.seeks_breach

    @property
    def share(self) -> float:
        """Its claim on the time, relative to the others'."""
        values = self.game.agents * self.game.items
        share = float(min(values, _MOST_SEARCHED_VALUES) ** _SHARE_POWER)
        if self.game.agents >= min(MORE_AGENTS):
            return share * _FOR_A_LARGER_GAME
        is_main = self.was_asked_for or self.kept == "weighted"
        return share if is_main else share * _FOR_A_SIDE_GAME


# Games that differ only in size, the smallest first. Each starts from the find before it.
Ladder = list[Step]


@dataclass(frozen=True)
class Plan:
    """What was asked for. None stands for the default, to which a stress test adds games."""

    constraints: Sequence[Constraint] | None
    agents: Sequence[int] | None
    objective: Objective
    weights: ArrayLike | None = None
    predictions: str | None = None
    value_range: ValueRange | None = None

    @property
    def asked_constraints(self) -> Sequence[Constraint]:
        given = self.constraints
        return list(map(as_constraint, DEFAULT_CONSTRAINTS)) if given is None else given

    @property
    def sizes(self) -> list[int]:
        return sorted(set(DEFAULT_AGENTS if self.agents is None else self.agents))

    def size_near(self, agents: int) -> int:
        """Return `agents`, or if the sizes were given, the nearest of those."""
        if self.agents is None:
            return agents
        return min(self.sizes, key=lambda size: abs(math.log(size / agents)))

    def ladders(self, uses_predictions: bool) -> list[Ladder]:
        """Return the games that were asked for, and those that a stress test adds."""
        if not (self.asked_constraints and self.sizes):
            return []
        asked: list[tuple[int, Kept]] = [(agents, "worst") for agents in self.sizes]
        larger: list[tuple[int, Kept]] = [(agents, "further") for agents in MORE_AGENTS]
        steps = asked + larger if self.agents is None else asked
        ladders = [self._ladder(constraint, steps) for constraint in self.asked_constraints]
        if self.constraints is None and self.predictions != EXACT and uses_predictions:
            further: list[tuple[int, Kept]] = [(agents, "further") for agents in self.sizes]
            ladders.append(self._ladder(as_constraint(WRONG_PREDICTIONS), further))
        agents = self.size_near(len(WEIGHTS))
        if not ladders[0][0].game.unequal_weights and agents > 1:
            weighted = replace(self, weights=weights_for(agents))
            balanced = as_constraint(DEFAULT_CONSTRAINTS[0])
            ladders.append(weighted._ladder(balanced, [(agents, "weighted")]))
        return ladders

    def ladder_for_guarantee(self, constraint: Constraint, objective: Objective) -> Ladder:
        middle = self.sizes[len(self.sizes) // 2]
        return replace(self, objective=objective)._ladder(constraint, [(middle, None)])

    def ladders_for_breaches(self, required: Objective) -> list[Ladder]:
        """Return the games that were asked for, with `required` as their objective."""
        plan = replace(self, objective=required)
        ladders = (
            plan._ladder(constraint, [(agents, None) for agents in self.sizes])
            for constraint in self.asked_constraints
        )
        return [[replace(step, seeks_breach=True) for step in ladder] for ladder in ladders]

    def _ladder(self, constraint: Constraint, steps: list[tuple[int, Kept]]) -> Ladder:
        games = [self._game(constraint, agents) for agents, _ in steps]
        played = self.value_range and self.value_range.on_scale_of(games[0])
        return [Step(game, kept, played) for game, (_, kept) in zip(games, steps, strict=True)]

    def _game(self, constraint: Constraint, agents: int) -> Game:
        options = GameOptions(constraint, agents, objective=self.objective, weights=self.weights)
        game = options.make()
        has_epsilon = constraint.name == "non-extreme"
        items = game.agents * (_ITEMS_AN_AGENT_UNDER_EPSILON if has_epsilon else _ITEMS_AN_AGENT)
        return options._replace(items=items, predictions=self._told(constraint, items)).make()

    def _told(self, constraint: Constraint, items: int) -> str:
        """Return the prediction mode: exact, wherever the constraint leaves the totals open."""
        own = getattr(constraint, "own", constraint)
        if own is constraint and fixes_totals(constraint, items):
            return ANNOUNCED  # a built-in then announces the true totals
        is_users_own = own is not constraint and _announces(own)
        return self.predictions or (
            ANNOUNCED if isinstance(own, Predicted) or is_users_own else EXACT
        )


def weights_for(agents: int) -> list[float]:
    """Return unequal weights that span as much as `WEIGHTS`, and are those for four agents."""
    return list(np.round(np.geomspace(WEIGHTS[0], WEIGHTS[-1], agents), 2))


def _announces(own: object) -> bool:
    """Return whether a user's constraint has a `prediction` of its own."""
    method = getattr(type(own), "prediction", Constraint.prediction)
    return not method.__module__.startswith("nashgym.")
