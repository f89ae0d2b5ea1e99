import bisect
import math
from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import LEAST_PARAMETER, Moves, Script
from nashgym.constraints.base import Constraint
from nashgym.constraints.non_extreme import NonExtreme
from nashgym.core.errors import require
from nashgym.game.game import Game

_DEFAULT_EPSILON = 0.1
_DEFAULT_BASE = 5000  # long enough that rounding the rungs down costs little envy
# More would make a game of too many items.
_MOST_RUNGS = 10_000
_LARGEST_BASE = 10**6


@ADVERSARIES.register("envy-ladder")
@dataclass
class EnvyLadder(Script):
    """One agent keeps just outbidding; `pace` has envy near 1 + 2 ln(1/ε) (Yang et al. 2024a, Table
    2).

    `base` is T₀: 5,000, or what the items allow. `epsilon` is the constraint's, or 0.1. Phase
    lengths are rounded down, so that no bid is a tie.
    """

    epsilon: float | None = None
    rungs: int = 50
    base: int | None = None

    default_agents = 2
    built_for = "envy"

    def __post_init__(self) -> None:
        require(
            self.epsilon is None or LEAST_PARAMETER <= self.epsilon <= 1,
            f"epsilon must be from {LEAST_PARAMETER} to 1",
        )
        require(1 <= self.rungs <= _MOST_RUNGS, f"rungs must be from 1 to {_MOST_RUNGS:,}")
        require(
            self.base is None or 1 <= self.base <= _LARGEST_BASE,
            f"base must be from 1 to {_LARGEST_BASE:,}",
        )

    def home(self) -> str:
        return f"non-extreme:epsilon={self.epsilon or _DEFAULT_EPSILON}"

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        require(agents == 2, "needs exactly 2 agents")
        epsilon = self._epsilon(constraint)
        return self._length(epsilon, self._base(epsilon, items))

    def moves(self, game: Game) -> Moves:
        epsilon = self._epsilon(game.constraint)
        base = self._base(epsilon, game.items)
        ladder = np.geomspace(epsilon, 1, self.rungs + 1)[1:].clip(epsilon, 1).tolist()
        kinds = [(0, 1), (epsilon, 1), *((v, 1) for v in ladder), *((v, epsilon) for v in ladder)]
        counts = np.repeat([base, *self._rung_lengths(epsilon, base)], [2, self.rungs, self.rungs])
        yield np.repeat(np.array(kinds, dtype=float), counts, axis=0)

    def _epsilon(self, constraint: Constraint) -> float:
        given = constraint.epsilon if isinstance(constraint, NonExtreme) else _DEFAULT_EPSILON
        return self.epsilon or given

    def _rung_lengths(self, epsilon: float, base: int) -> tuple[int, int]:
        climb = (1 - epsilon ** (1 / self.rungs)) * base
        return int(climb), int(climb / epsilon)

    def _length(self, epsilon: float, base: int) -> int:
        return 2 * base + self.rungs * sum(self._rung_lengths(epsilon, base))

    def _base(self, epsilon: float, items: int | None) -> int:
        if self.base or items is None:
            return self.base or _DEFAULT_BASE
        longest = bisect.bisect(range(1, items), items, key=lambda b: self._length(epsilon, b))
        # Below this a rung would have no item.
        least = 1 if epsilon == 1 else math.ceil(-1 / math.expm1(math.log(epsilon) / self.rungs))
        return max(least, longest)
