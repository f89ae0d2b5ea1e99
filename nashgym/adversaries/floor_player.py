"""A floor as an adversary."""

import hashlib
import itertools
from collections.abc import Iterator

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.search.runtime import Search
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats
from nashgym.core.display import counted, ratio_text
from nashgym.core.errors import require
from nashgym.game.game import Game, GameOptions
from nashgym.game.lottery import Lottery, check_size

_VALUES_AT_ONCE = 100_000
# Every instance is played, whatever the budget, and this many values take about half a minute.
_MOST_PLAYED_VALUES = 60_000_000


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
        weights = lottery.part(0, 1).enlarged(agents, items).weights
        return asked.otherwise(GameOptions(constraint, agents, items, None, weights))

    def fingerprint(self) -> str:
        return hashlib.sha256(self.lottery.values.tobytes()).hexdigest()[:12]

    def run(self, search: Search) -> None:
        game = search.game
        lottery = self.lottery
        check_size(len(lottery.values), game.agents, game.items, _MOST_PLAYED_VALUES, "play")
        for number, values in enumerate(itertools.chain.from_iterable(self._batches(game)), 1):
            problem = game.violation(values)
            require(
                problem is None,
                f"instance {number} of {self.name} does not fit {game.constraint.spec}: {problem}",
            )
        scores = [
            search.record(batch, search.match.log_ratios(batch, search.rng))
            for batch in self._batches(game)
        ]
        drawn = lottery.probabilities > 0
        mean = np.exp(np.average(np.concatenate(scores)[drawn], None, lottery.probabilities[drawn]))
        note = f"This is the hardest of the lottery's {counted(len(drawn), 'instance')}."
        if np.isfinite(mean):
            note += f" The geometric mean of the ratio over the lottery is {ratio_text(mean)}."
        search.notes.append(note)

    def _batches(self, game: Game) -> Iterator[Floats]:
        """Enlarge a few instances at a time, since all of them may not fit into memory."""
        step = max(_VALUES_AT_ONCE // (game.agents * game.items), 1)
        for start in range(0, len(self.lottery.values), step):
            part = self.lottery.part(start, start + step)
            yield np.array(part.enlarged(game.agents, game.items).values)
