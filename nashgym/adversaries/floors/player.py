"""A floor as an adversary."""

import hashlib

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.searching import Search
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.display import counted, ratio_text
from nashgym.core.errors import require
from nashgym.game.game import GameOptions
from nashgym.game.lottery import Lottery

_VALUES_AT_ONCE = 100_000


class FloorPlayer(Adversary):
    """Plays every instance of the lottery, and keeps the hardest. In a larger game it clones."""

    searches = False

    def __init__(self, lottery: Lottery, name: str) -> None:
        self.lottery, self.name, self.spec = lottery, name, name

    def complete(self, asked: GameOptions) -> GameOptions:
        lottery = self.lottery
        agents = asked.agents or lottery.agents
        items = asked.items or lottery.items + bool(agents % lottery.agents)
        constraint = CONSTRAINTS.stored(lottery.constraint) if asked.constraint is None else None
        weights = lottery.enlarged(agents, items).weights
        return asked.otherwise(GameOptions(constraint, agents, items, None, weights))

    def fingerprint(self) -> str:
        return hashlib.sha256(self.lottery.values.tobytes()).hexdigest()[:12]

    def run(self, search: Search) -> None:
        game = search.game
        lottery = self.lottery.enlarged(game.agents, game.items)
        for number, values in enumerate(lottery.values, 1):
            problem = game.violation(values)
            require(
                problem is None,
                f"instance {number} of {self.name} does not fit {game.constraint.spec}: {problem}",
            )
        step, scores = max(_VALUES_AT_ONCE // lottery.values[0].size, 1), []
        for first in range(0, len(lottery.values), step):
            batch = np.array(lottery.values[first : first + step])
            scores.append(search.record(batch, search.match.log_ratios(batch, search.rng)))
        drawn = lottery.probabilities > 0
        mean = np.exp(np.average(np.concatenate(scores)[drawn], None, lottery.probabilities[drawn]))
        search.notes.append(
            f"This is the hardest of the lottery's {counted(len(drawn), 'instance')}. "
            f"The geometric mean of the ratio over the lottery is {ratio_text(mean)}."
        )
