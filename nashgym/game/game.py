"""A game: what the adversary may play, and what it is paid. A match sets an allocator in it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nashgym.constraints.base import Constraint
from nashgym.core.arrays import Flags, Floats, Generators
from nashgym.core.display import size_text, weights_text
from nashgym.core.errors import InputError, brief, require, whole_number
from nashgym.core.instance import Instance, checked_weights
from nashgym.core.limits import MAX_GAME_VALUES, MAX_SHORT_SIDE
from nashgym.game.runs import ONE_RUN, Runs, RunsReferee
from nashgym.objectives.base import Objective, Play
from nashgym.usercode.constraints import ConstraintLike, as_constraint
from nashgym.usercode.objectives import ObjectiveLike, as_objective
from nashgym.usercode.rules import AllocatorLike, Rule, as_rule

DEFAULT_CONSTRAINT = "balanced:ratio=1"
DEFAULT_AGENTS = 4
DEFAULT_ITEMS = 8
_MOST_DIGITS = 18  # a longer number would swamp a message


@dataclass(frozen=True, eq=False)
class Game:
    """A constraint, a size, an objective and the agents' weights."""

    constraint: Constraint
    agents: int
    items: int
    objective: Objective
    weights: Floats

    def __str__(self) -> str:
        parts = [self.constraint.spec, size_text(self.agents, self.items)]
        if self.unequal_weights:
            parts.append(f"weights {weights_text(self.weights)}")
        if self.objective.spec != "nash":
            parts.append(f"objective {self.objective.spec}")
        return ", ".join(parts)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of an instance's values."""
        return self.items, self.agents

    @property
    def unequal_weights(self) -> tuple[float, ...] | None:
        """The weights as files and options hold them: None if they are equal."""
        return unequal_or_none(self.weights)

    @property
    def options(self) -> "GameOptions":
        return GameOptions(self.constraint, self.agents, self.items, self.objective, self.weights)

    def predictions(self, batch: int) -> Floats:
        return np.full((batch, self.agents), self.constraint.prediction(self.items))

    def instance(self, values: Floats) -> Instance:
        return Instance(values, weights=self.weights, predictions=self.predictions(1)[0])

    def violation(self, values: Floats) -> str | None:
        """Return why no adversary could have played `values` in this game, or None."""
        instance = self.instance(values)
        return self.constraint.violation(instance) or self.constraint.misprediction(instance)

    def admits(self, values: Floats) -> bool:
        """Return whether `values` is an instance, and a legal one."""
        try:
            return self.violation(values) is None
        except InputError:
            return False

    def project(self, values: Floats, duals: Floats | None = None) -> Flags:
        """Make a batch legal, in place, and say for which members that succeeded."""
        duals = np.ones_like(values[:, 0]) if duals is None else duals
        return self.constraint.project(values, self.weights, duals)


@dataclass(frozen=True)
class Match:
    """An allocator in a game. A randomised one is given several `runs` of each instance."""

    allocator: Rule
    game: Game
    runs: Runs = ONE_RUN

    def __str__(self) -> str:
        return f"{self.allocator.spec} under {self.game}"

    @property
    def is_randomised(self) -> bool:
        return self.runs.is_randomised

    @property
    def has_gradient(self) -> bool:
        return not self.is_randomised and self.allocator.has_gradient

    def remembering(self) -> "Match":
        """Return the match for a search, in which a function is asked each question once."""
        return self if self.is_randomised else replace(self, allocator=self.allocator.remembering())

    def referee(self, batch: int, rng: Generators) -> RunsReferee:
        """Return a referee for episodes that are played a few items at a time."""
        predictions = self.game.predictions(batch)
        return RunsReferee(self.runs, self.allocator, predictions, self.game.weights, rng)

    def play(self, values: Floats, rng: np.random.Generator) -> Play:
        predictions = self.game.predictions(len(values))
        return self.runs.play(self.allocator, values, predictions, self.game.weights, rng)

    def log_ratios(self, values: Floats, rng: np.random.Generator) -> Floats:
        return self.game.objective.log_ratios(self.play(values, rng))


class GameOptions(NamedTuple):
    """A game as it is asked for. None means that nobody has chosen yet."""

    constraint: ConstraintLike | None = None
    agents: int | None = None
    items: int | None = None
    objective: ObjectiveLike | None = None
    weights: ArrayLike | None = None

    def checked(self) -> "GameOptions":
        """Return the options with whole sizes. Weights tell the number of agents."""
        agents = None if self.agents is None else whole_number("agents", self.agents, 1)
        items = None if self.items is None else whole_number("items", self.items, 1)
        if agents is None and self.weights is not None:
            agents = count_weights(self.weights)
        return self._replace(agents=agents, items=items)

    def otherwise(self, other: "GameOptions") -> "GameOptions":
        """Return these options, with `other`'s for what is still open."""
        chosen = {name: value for name, value in self._asdict().items() if value is not None}
        return other._replace(**chosen)

    def make(self) -> Game:
        """Return the game, with the defaults for what is still open."""
        asked = self.checked()
        agents = asked.agents or DEFAULT_AGENTS
        items = asked.items or DEFAULT_ITEMS
        check_size(agents, items)
        weights = np.array(checked_weights(asked.weights, agents))
        constraint = as_constraint(
            DEFAULT_CONSTRAINT if asked.constraint is None else asked.constraint
        )
        constraint.check_weights(weights)
        objective = as_objective("nash" if asked.objective is None else asked.objective)
        return Game(constraint, agents, items, objective, weights)


def make_match(allocator: AllocatorLike, *options: Any, **named: Any) -> Match:
    """Return the allocator's match in the game that the fields of `GameOptions` describe."""
    game = GameOptions(*options, **named).make()
    return Match(as_rule(allocator), game)


def count_weights(weights: Any) -> int:
    require(
        isinstance(weights, list | tuple | range) or np.ndim(weights) == 1,
        f"weights needs one number for each agent, not {brief(weights)}",
    )
    require(len(weights), "weights is empty")
    return len(weights)


def unequal_or_none(weights: Floats) -> tuple[float, ...] | None:
    return None if weights.min() == weights.max() else tuple(weights.tolist())


def check_size(agents: int, items: int) -> None:
    require(
        agents * items <= MAX_GAME_VALUES and min(agents, items) <= MAX_SHORT_SIDE,
        f"a game has at most {MAX_GAME_VALUES:,} values (agents × items), "
        f"not {_count(agents)} × {_count(items)}",
    )


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**_MOST_DIGITS else f"more than 10^{_MOST_DIGITS}"
