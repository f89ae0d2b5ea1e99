"""`harden` and `learn` share this loop, which improves a rule against a pool of hard instances.

Each round steps to a better candidate and then attacks it, which fills the pool. A candidate leads
only after the pool has been adapted to it, since a small step escapes a find on a threshold.
"""

import contextlib
from abc import ABC, abstractmethod
from typing import Any, Generic, Protocol, Self, TypeVar

from nashgym.adversaries.search.runtime import Budget

FRESH_SEED = 1_000_003  # added to the seed for the closing attacks; far beyond that of any round

_FOR_STEPS = 0.6  # of a round; the rest is for its attack
_SURPRISE = 5e-3  # in log ratio; a smaller rise is only polish


class Contender(Protocol):
    @property
    def rank(self) -> Any:
        """This sorts the better first."""

    @property
    def log_ratio(self) -> float:
        """The worst that is known of it."""

    def beats(self, other: Self) -> bool:
        """Return whether it is noticeably better, by what is known of both."""


Candidate = TypeVar("Candidate", bound=Contender)


class BrokenError(Exception):
    """A candidate breaks the rule, and it has been dropped."""


class Tuner(ABC, Generic[Candidate]):
    """One run of the loop. Its `contenders` are the candidates that a round has attacked.

    Attributes:
        rounds_end: the part of the budget after which the closing attacks begin.
        free_rounds: the part of the rounds that always take steps. Where attacks keep finding what
            adapting missed, the newest candidate leads only because it is the least tried. The
            other rounds then take no steps, and attack the best contender instead.
    """

    budget: Budget
    rounds: int
    contenders: dict[str, Candidate]
    rounds_end: float
    free_rounds: float

    @property
    @abstractmethod
    def spent(self) -> float:
        """The part of the budget that is gone."""

    @abstractmethod
    def best(self) -> Candidate:
        """Return the best contender, by what is known."""

    @abstractmethod
    def step_on(self, part: float) -> Candidate:
        """Return the candidate that steps reach in `part` of the budget."""

    @abstractmethod
    def challenge(self, candidate: Candidate, part: float, number: int) -> None:
        """Attack a candidate in the round of this number, and make it a contender."""

    @abstractmethod
    def judge(self, candidate: Candidate, part: float, rival: Candidate | None) -> None:
        """Adapt the pool to a candidate. That may end once it is seen not to beat `rival`."""

    def play_rounds(self, first: int = 1) -> None:
        is_settled = True
        for number in range(first, self.rounds + 1):
            # A round that overran has shortened the later ones.
            part = (self.rounds_end - self.spent) / (self.rounds + 1 - number)
            if part <= 0:
                if number > 1 and self.budget.seconds:
                    break
                part = self.rounds_end / self.rounds
            if is_settled or number <= self.free_rounds * self.rounds:
                leader = self.step_on(part * _FOR_STEPS)
                part *= 1 - _FOR_STEPS
            else:
                leader = self.best()
            expected = leader.log_ratio
            with contextlib.suppress(BrokenError):
                self.challenge(leader, part, number)
            is_settled = leader.log_ratio <= expected + _SURPRISE

    def leader(self, part: float) -> Candidate | None:
        """Return the best contender, once each that seems to be has faced today's pool."""
        leader = None
        for contender in sorted(self.contenders.values(), key=lambda each: each.rank):
            if leader and not contender.beats(leader):
                break
            with contextlib.suppress(BrokenError):
                self.judge(contender, part, rival=leader)
                if leader is None or contender.beats(leader):
                    leader = contender
        return leader
