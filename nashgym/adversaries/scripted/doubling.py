from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Moves, Script, in_groups, valued_by, without_least
from nashgym.constraints.base import Constraint
from nashgym.core.errors import require
from nashgym.game.game import Game

# A group of g agents takes 2^g − 1 items.
_LARGEST_GROUP = 15
_LARGEST_DEFAULT_GROUP = 10


@ADVERSARIES.register("doubling")
@dataclass
class Doubling(Script):
    """Rounds of 0/1 items double in length, and the poorest agent drops out (Azar et al. 2010, App
    A).

    Groups of g agents give any allocator a ratio of at least (g!)^(1/g)/2. By default `group` is
    the largest, up to 10, that the items allow.
    """

    group: int | None = None

    def __post_init__(self) -> None:
        require(
            self.group is None or 1 <= self.group <= _LARGEST_GROUP,
            f"group must be from 1 to {_LARGEST_GROUP}: a group takes 2^g − 1 items",
        )

    def home(self) -> str:
        return "non-extreme:epsilon=1"

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        return _length(agents, self._group(agents, items))

    def moves(self, game: Game) -> Moves:
        utilities = np.zeros(game.agents)
        for remaining in in_groups(game.agents, self._group(game.agents, game.items)):
            for round_ in range(len(remaining)):
                run = valued_by(remaining, game.agents, 1.0, copies=2**round_)
                utilities += (run * (yield run)).sum(axis=0)
                remaining, _ = without_least(remaining, utilities)

    def _group(self, agents: int, items: int | None) -> int:
        sizes = range(2, _LARGEST_DEFAULT_GROUP + 1)
        fitting = [size for size in sizes if items is None or _length(agents, size) <= items]
        return self.group or max(fitting, default=2)


def _length(agents: int, group: int) -> int:
    return agents // group * (2**group - 1) + 2 ** (agents % group) - 1
