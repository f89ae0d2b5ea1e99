import math

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Moves, Script
from nashgym.constraints.base import Constraint
from nashgym.core.errors import require
from nashgym.game.game import Game


@ADVERSARIES.register("proportional-trap")
class ProportionalTrap(Script):
    """Each agent prefers one item; `proportional` has ratio (√N + 1)/2 (Banerjee et al. 2022, Ex
    1).
    """

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        require(agents >= 2, "needs 2 agents or more")
        return agents

    def moves(self, game: Game) -> Moves:
        own = 1 / math.sqrt(game.agents)
        yield np.where(np.eye(game.agents), own, (1 - own) / (game.agents - 1))
