import itertools
import math
from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Moves, Script, in_groups, valued_by, without_least
from nashgym.constraints.base import Constraint
from nashgym.constraints.impartial import Impartial
from nashgym.constraints.non_extreme import NonExtreme
from nashgym.constraints.totals import TotalsConstraint
from nashgym.core.errors import require
from nashgym.core.instance import Instance
from nashgym.core.limits import LARGEST_SUM
from nashgym.game.game import Game

_MOST_STEPS = next(n for n in itertools.count(2) if 2 * n * math.log(n) > math.log(LARGEST_SUM)) - 1


@ADVERSARIES.register("staircase")
@dataclass
class Staircase(Script):
    """Each item dwarfs the last, and its least-served agent drops out (Huang et al. 2023, Table 2).

    Item t is worth n^(2t) to the agents still in, as Table 2 and the proof have it; Huang et al.
    2023, §5's prose swaps the indices. Any allocator has ratio at least (n − 1)/n·(n!)^(1/n). The
    agents play in copies of n = `steps`: by default all together, or the most that the constraint
    allows. `binary` stores it as 0/1 values with supplies.
    """

    steps: int | None = None
    binary: bool = False

    def __post_init__(self) -> None:
        require(self.steps is None or self.steps >= 2, "steps must be at least 2")

    def home(self) -> str:
        return "free"

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        self._shape(agents, constraint)
        return agents

    def moves(self, game: Game) -> Moves:
        steps, first = self._shape(game.agents, game.constraint)
        for remaining in in_groups(game.agents, steps):
            for step in range(len(remaining)):
                shares = yield valued_by(remaining, game.agents, first * steps ** (2 * step))
                remaining, _ = without_least(remaining, shares[0])

    def present(self, instance: Instance, game: Game) -> Instance:
        if not self.binary:
            return instance
        supplies = instance.values.max(axis=1)
        return instance.replace(
            values=instance.values > 0, supplies=np.where(supplies, supplies, 1)
        )

    def _shape(self, agents: int, constraint: Constraint) -> tuple[int, float]:
        """Return the steps of one copy, and the value of its first item."""
        spread = math.inf
        first = None
        if isinstance(constraint, TotalsConstraint):
            first, most = constraint.limits()
            spread = most / first
        elif isinstance(constraint, NonExtreme):
            spread = 1 / constraint.epsilon
            first = constraint.epsilon
        elif isinstance(constraint, Impartial):
            spread = constraint.ratio
            first = 1.0
        steps = min(self.steps or agents, agents)
        if self.steps is None and spread < math.inf:
            fitting = [
                n for n in range(2, min(agents, _MOST_STEPS) + 1) if _span(n, constraint) <= spread
            ]
            require(
                fitting or agents == 1,
                f"even two steps need a spread of {_span(2, constraint)}, which {constraint.spec} "
                "does not allow; it fits free, balanced:ratio=5 or impartial:ratio=4",
            )
            steps = max(fitting, default=1)
        require(
            steps <= _MOST_STEPS,
            f"N^(2N) leaves the float range; the largest size that works is {_MOST_STEPS} agents, "
            f"or more in copies, with steps={_MOST_STEPS} or fewer",
        )
        return steps, first or float(steps**2)


def _span(steps: int, constraint: Constraint) -> int:
    """Return the last agent's total, or else its last value, over the first agent's."""
    values = [steps ** (2 * step) for step in range(steps)]
    return sum(values) if isinstance(constraint, TotalsConstraint) else values[-1]
