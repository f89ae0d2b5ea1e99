import math

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Moves, Script, in_groups, valued_by, without_least
from nashgym.constraints.base import Constraint
from nashgym.core.errors import require
from nashgym.game.game import Game


@ADVERSARIES.register("special-agents")
class SpecialAgents(Script):
    """The least served of each of √N groups share one last item (Banerjee et al. 2022, Thm 2).

    Any allocator has a `maxmin` ratio of at least √N/2 + 1/(2√N).
    """

    default_agents = 9
    built_for = "maxmin"

    def length(self, agents: int, items: int | None, constraint: Constraint) -> int:
        root = math.isqrt(agents)
        require(
            root**2 == agents,
            f"needs a square number of agents, such as {root**2} or {(root + 1) ** 2}",
        )
        return agents + 1

    def moves(self, game: Game) -> Moves:
        n = game.agents
        specials = []
        for group in in_groups(n, math.isqrt(n)):
            shares = yield valued_by(group, n, 0.5)
            specials.append(without_least(group, shares[0])[1])
        if n > 1:
            yield np.delete(np.eye(n) / 2, specials, axis=0)
        yield valued_by(specials, n, 0.5)
