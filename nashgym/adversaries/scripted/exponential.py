import math
from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Moves, Script
from nashgym.constraints.base import Constraint
from nashgym.core.errors import require
from nashgym.core.limits import SMALLEST_VALUE
from nashgym.game.game import Game

_DEFAULT_ITEMS = 32  # enough to show the envy growing, in a table that fits a page
_SLACK = 1e-9  # keeps rounding from allowing an item too many


@ADVERSARIES.register("exponential")
@dataclass
class Exponential(Script):
    """One agent's values grow by `growth` an item; `pace` has envy T − 1 (Yang et al. 2024a, Lemma
    1).
    """

    growth: float = 2.01

    default_agents = 2
    built_for = "envy"

    def __post_init__(self) -> None:
        require(self.growth > 2, f"growth must be above 2, not {self.growth:g}")

    def home(self) -> str:
        return "free"

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        require(agents == 2, "needs exactly 2 agents")
        most = 1 + int(-math.log(SMALLEST_VALUE) / math.log(self.growth) - _SLACK)
        require(
            (items or 1) <= most,
            f"its values leave the float range; the largest size that works is {most} items",
        )
        return items or min(_DEFAULT_ITEMS, most)

    def moves(self, game: Game) -> Moves:
        yield np.column_stack([np.ones(game.items), self.growth ** np.arange(1.0 - game.items, 1)])
