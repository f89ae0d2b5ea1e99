import math
from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Moves, Script, valued_by, without_least
from nashgym.constraints.base import Constraint
from nashgym.core.errors import require
from nashgym.game.game import Game

_EARLY_TOTAL = 0.9  # of an agent's total; the rest is for its last item
_MOST_YEARS = 10  # each doubles the agents that are needed
_LONGEST_DEFAULT_MONTH = 8  # a longer one needs many more agents
_LOG_RANGE = 600  # values may span e^600, which is within a float's range
_LEAST_LOG_GROWTH = 1e-9  # keeps a growth of 1 from dividing by zero


@ADVERSARIES.register("banishment")
@dataclass
class Banishment(Script):
    """Each round's least-served agent is banished until one last, crowded item (Banerjee et al.
    2022, Thm 3).

    A month has `month` rounds among as many agents, and a year banishes half of those left. The
    paper's values grow by a factor near log N a round, which tells only at astronomical N. Here
    they grow by `growth`, and sum to 0.9.
    """

    month: int | None = None
    years: int = 1
    growth: float = 1.5

    default_agents = 16

    def __post_init__(self) -> None:
        require(self.month is None or self.month >= 1, "month must be at least 1")
        require(1 <= self.years <= _MOST_YEARS, f"years must be from 1 to {_MOST_YEARS}")
        require(self.growth >= 1, "growth must be at least 1")

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        unit = 2**self.years * (self.month or 1)
        require(
            agents % unit == 0,
            f"needs a multiple of {unit} agents (2^years × month), "
            f"such as {agents - agents % unit + unit}",
        )
        longest = int(_LOG_RANGE / self.years / max(math.log(self.growth), _LEAST_LOG_GROWTH))
        require(
            self._month(agents) <= longest,
            f"its values leave the float range; the longest month that works is {longest}",
        )
        return agents + 1

    def moves(self, game: Game) -> Moves:
        n = game.agents
        month = self._month(game.agents)
        rising = self.growth ** -np.arange(self.years * month, dtype=float)[::-1]
        free = list(range(n))
        banished = []
        seen = np.zeros(n)
        for year in (_EARLY_TOTAL * rising / rising.sum()).reshape(self.years, month):
            waiting = free
            free = []
            while waiting:
                present = waiting[: month - 1]
                waiting = waiting[month - 1 :]
                for value in year:
                    present.append(waiting.pop(0))
                    seen[present] += value
                    shares = yield valued_by(present, n, value)
                    present, least = without_least(present, shares[0])
                    banished.append(least)
                free += [*present, waiting.pop(0)]
        yield np.diag(1 - seen)[sorted(free)]
        yield valued_by(banished, n, 1 - seen[banished])

    def _month(self, agents: int) -> int:
        """Return the given month, or else the longest short one that the agents fill evenly."""
        left = agents // 2**self.years
        months = range(1, _LONGEST_DEFAULT_MONTH + 1)
        return self.month or max(month for month in months if left % month == 0)
