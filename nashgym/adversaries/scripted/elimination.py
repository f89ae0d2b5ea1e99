import bisect
import math

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Moves, Script, valued_by, without_least
from nashgym.constraints.base import Constraint
from nashgym.constraints.non_extreme import NonExtreme
from nashgym.game.game import Game

# By default, each of a few phases is many times the last, as far as a quick exact check allows.
_DEFAULT_GROWTH = 20
_MOST_DEFAULT_GROWTHS = 4
_DEFAULT_VALUES = 40_000
# The growth is chosen among steps of 0.001 in its logarithm, over more than any game's length.
_WIDEST_LOG_GROWTH = 15
_GROWTHS = 30_001
_LONGEST_LOG_PHASE = 20  # longer than any game, and short of an overflow


@ADVERSARIES.register("elimination")
class Elimination(Script):
    """N ever longer phases of 0/1 items; after each the poorest drops out (Yang et al. 2024a, Thm
    3.4).

    The phases grow geometrically to fill the items. As they grow apart, the ratio of any
    allocator tends to at least (N!)^(1/N).
    """

    default_agents = 3

    def home(self) -> str:
        return "non-extreme:epsilon=1"

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        growing = agents * _DEFAULT_GROWTH ** min(agents - 1, _MOST_DEFAULT_GROWTHS)
        wanted = items or min(growing, _DEFAULT_VALUES // agents)
        return max(wanted, _first_phase(agents, wanted, constraint) + agents - 1)

    def moves(self, game: Game) -> Moves:
        remaining = list(range(game.agents))
        utilities = np.zeros(game.agents)
        for length in _phases(game):
            run = valued_by(remaining, game.agents, 1.0, copies=length)
            utilities += (run * (yield run)).sum(axis=0)
            remaining, _ = without_least(remaining, utilities)


def _first_phase(agents: int, items: int, constraint: Constraint) -> int:
    """Return a length in which everyone can get an item, and the first one out meet its demand."""
    demand = constraint.least_total(items) if isinstance(constraint, NonExtreme) else 0
    return max(agents, math.ceil(demand))


def _phases(game: Game) -> list[int]:
    first = _first_phase(game.agents, game.items, game.constraint)

    def lengths(log_growth: float) -> list[int]:
        logs = (min(log_growth * phase, _LONGEST_LOG_PHASE) for phase in range(game.agents))
        return [max(1, int(first * math.exp(log))) for log in logs]

    grid = np.linspace(-_WIDEST_LOG_GROWTH, _WIDEST_LOG_GROWTH, _GROWTHS).tolist()
    fitting = bisect.bisect(grid, game.items, key=lambda log_growth: sum(lengths(log_growth)))
    phases = lengths(grid[fitting - 1])
    phases[-1] += game.items - sum(phases)
    return phases
