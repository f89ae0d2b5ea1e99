"""Any adversary, followed by search from the best that it found."""

from nashgym.adversaries.base import ADVERSARIES, Adversary, Terms
from nashgym.adversaries.hunt import Hunt

_FIRST_PART = 0.2


class Polished(Adversary):
    def __init__(self, first: Adversary) -> None:
        self.first = first
        self.name = self.spec = f"{first.spec}, polished"

    def terms(self, asked: Terms) -> Terms:
        return self.first.terms(asked)

    def run(self, hunt: Hunt) -> None:
        with hunt.part(_FIRST_PART) as part:
            self.first.run(part)
        hunt.start = hunt.finds[-1].values
        ADVERSARIES.make("auto").run(hunt)
