"""Any adversary, followed by search from the best that it found."""

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.search.runtime import Search
from nashgym.game.game import GameOptions

_FIRST_PART = 0.2


class Polished(Adversary):
    def __init__(self, first: Adversary) -> None:
        self.first = first
        self.name = self.spec = f"{first.spec}, polished"

    def complete(self, asked: GameOptions) -> GameOptions:
        return self.first.complete(asked)

    def run(self, search: Search) -> None:
        with search.part(_FIRST_PART) as part:
            self.first.run(part)
        search.start = search.finds[-1].values if search.finds else None
        ADVERSARIES.make("auto").run(search)
