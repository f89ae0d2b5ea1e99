import itertools
import math

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Moves, Script
from nashgym.constraints.base import Constraint
from nashgym.core.errors import require
from nashgym.core.limits import SMALLEST_VALUE
from nashgym.game.game import Game

_MOST_AGENTS = (
    next(n for n in itertools.count(2) if n * n * math.log(n) > -math.log(SMALLEST_VALUE)) - 1
)


@ADVERSARIES.register("myopic-trap")
class MyopicTrap(Script):
    """Tiny, growing values draw items from each agent in turn (Banerjee et al. 2022, §7.3).

    Agent i is active for N rounds. In round t the later agents value the item at N^-(N² - t + 1).
    """

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        require(
            agents <= _MOST_AGENTS,
            f"N^-(N²) leaves the float range; the largest size that works is {_MOST_AGENTS} agents",
        )
        return agents**2

    def moves(self, game: Game) -> Moves:
        n = game.agents
        values = np.zeros((n * n, n))
        tiny = float(n) ** np.arange(-n * n, 0)
        for agent in range(n):
            values[: agent * n, agent] = tiny[: agent * n]
            values[agent * n : (agent + 1) * n, agent] = (1 - tiny[: agent * n].sum()) / n
        yield values
