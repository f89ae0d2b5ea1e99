import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Moves, Script
from nashgym.constraints.base import Constraint
from nashgym.game.game import Game


@ADVERSARIES.register("diagonal")
class Diagonal(Script):
    """Each agent alone values one item; `uniform` has ratio N (Banerjee et al. 2022, §3)."""

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        return agents

    def moves(self, game: Game) -> Moves:
        yield np.eye(game.agents)
