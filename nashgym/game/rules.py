"""One game: an allocator, a constraint, a size and an objective."""

from dataclasses import dataclass

import numpy as np

from nashgym.allocators.entrant import AllocatorLike, Entrant, as_entrant
from nashgym.arrays import Floats
from nashgym.constraints.base import CONSTRAINTS, Constraint
from nashgym.display import size_text
from nashgym.errors import require, whole_number
from nashgym.game.referee import play_batch
from nashgym.instance import Instance
from nashgym.limits import MAX_GAME_VALUES, MAX_SHORT_SIDE
from nashgym.objectives.base import OBJECTIVES, Objective, Play

DEFAULT_CONSTRAINT = "balanced:ratio=1"
DEFAULT_AGENTS = 4
DEFAULT_ITEMS = 8


@dataclass(frozen=True)
class Game:
    allocator: Entrant
    constraint: Constraint
    agents: int
    items: int
    objective: Objective

    def __str__(self) -> str:
        goal = "" if self.objective.spec == "nash" else f", objective {self.objective.spec}"
        size = size_text(self.agents, self.items)
        return f"{self.allocator.spec} under {self.constraint.spec}, {size}{goal}"

    def predictions(self, batch: int) -> Floats:
        return np.full((batch, self.agents), self.constraint.prediction(self.items))

    def play(self, values: Floats, rng: np.random.Generator) -> Play:
        predictions, weights = self.predictions(len(values)), np.ones(self.agents)
        return play_batch(self.allocator, values, predictions, weights, rng)

    def instance(self, values: Floats) -> Instance:
        return Instance(values, predictions=self.predictions(1)[0])

    def violation(self, values: Floats) -> str | None:
        """Why no adversary could have played `values` in this game."""
        instance = self.instance(values)
        return self.constraint.violation(instance) or self.constraint.misprediction(instance)


def make_game(
    allocator: AllocatorLike,
    constraint: str | None = None,
    agents: int | None = None,
    items: int | None = None,
    objective: str | None = None,
) -> Game:
    """The game that these name, with the defaults for those that are None."""
    agents = DEFAULT_AGENTS if agents is None else whole_number("agents", agents, 1)
    items = DEFAULT_ITEMS if items is None else whole_number("items", items, 1)
    check_size(agents, items)
    return Game(
        as_entrant(allocator),
        CONSTRAINTS.make(DEFAULT_CONSTRAINT if constraint is None else constraint),
        agents,
        items,
        OBJECTIVES.make("nash" if objective is None else objective),
    )


def check_size(agents: int, items: int) -> None:
    require(
        agents * items <= MAX_GAME_VALUES and min(agents, items) <= MAX_SHORT_SIDE,
        f"a game has at most {MAX_GAME_VALUES:,} values (agents × items), "
        f"not {_count(agents)} × {_count(items)}",
    )


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**18 else "more than 10^18"
