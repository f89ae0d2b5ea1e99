from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import LEAST_PARAMETER, Moves, Script
from nashgym.constraints.base import Constraint
from nashgym.constraints.non_extreme import NonExtreme
from nashgym.constraints.totals import TotalsConstraint
from nashgym.core.errors import require
from nashgym.game.game import Game

_DEFAULT_VALUE = 1e-4  # below the default clip of `constrained-pace`
# By default every agent could have several items, and the late ones are a small part of them all.
_ITEMS_PER_AGENT = 4
_ITEMS_PER_LATE_ITEM = 20


@ADVERSARIES.register("projection-trap")
@dataclass
class ProjectionTrap(Script):
    """Utilities stay below the clip, so `constrained-pace` starves an agent (Yang et al. 2024a, Ex
    2, 3).

    Everyone values every item at `value`, which must be below the allocator's `low`. By default
    it is the least that the constraint allows, or 0.0001. With `late` items, the first two agents
    value only that many at the end, and the others only the rest.
    """

    value: float | None = None
    late: int = 0

    default_agents = 3

    def __post_init__(self) -> None:
        require(
            self.value is None or LEAST_PARAMETER <= self.value <= 1,
            f"value must be from {LEAST_PARAMETER} to 1",
        )
        require(self.late >= 0, "late must not be negative")

    def home(self) -> str:
        return f"non-extreme:epsilon={self.value or _DEFAULT_VALUE}"

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        require(agents >= 3 or not self.late, "needs 3 agents or more with late items")
        default = max(_ITEMS_PER_AGENT * agents, _ITEMS_PER_LATE_ITEM * self.late)
        return max(items or default, self.late + 1)

    def moves(self, game: Game) -> Moves:
        constraint = game.constraint
        least = _DEFAULT_VALUE
        if isinstance(constraint, NonExtreme):
            least = max(constraint.epsilon, constraint.least_total(game.items) / game.items)
        elif isinstance(constraint, TotalsConstraint):
            least = constraint.limits()[0] / game.items
        values = np.full((game.items, game.agents), self.value or least)
        if self.late:
            values[: -self.late, :2] = values[-self.late :, 2:] = 0
        yield values
