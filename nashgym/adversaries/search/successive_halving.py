"""Successive halving shares a budget among rival searches."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from nashgym.adversaries.search.runtime import Search


class Contender(Protocol):
    score: float

    def advance(self, search: Search, end: float) -> None:
        """Try to raise `score` until `end` of the budget is spent."""


Runner = TypeVar("Runner", bound=Contender)


def race(search: Search, contenders: Sequence[Runner], end: float) -> list[Runner]:
    """Return the contenders, best first. The weaker half drops out after each round."""
    ranked = list(contenders)
    rounds = max(len(contenders) - 1, 0).bit_length() + 1
    running = len(ranked)
    for left in range(rounds, 0, -1):
        finish = search.spent + (end - search.spent) / left
        for waiting, contender in zip(range(running, 0, -1), ranked, strict=False):
            if search.spent < finish:
                contender.advance(search, search.spent + (finish - search.spent) / waiting)
        ranked.sort(key=lambda contender: -contender.score)
        running = (running + 1) // 2
    return ranked
