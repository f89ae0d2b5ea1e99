"""The game in which each episode's allocator is drawn from a list, and only its replies show."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nashgym.core.arrays import Floats, Generators, Ints
from nashgym.core.errors import require
from nashgym.game.episodes import Episodes
from nashgym.game.game import Match
from nashgym.usercode.models import is_model
from nashgym.usercode.rules import AllocatorLike

Allocators = AllocatorLike | Sequence[AllocatorLike]


def as_list(allocators: Allocators) -> list[AllocatorLike]:
    """Return one allocator, or a list or tuple of them, as a list."""
    if not isinstance(allocators, list | tuple) or is_model(allocators):
        return [allocators]  # type: ignore[list-item]
    require(allocators, "the list of allocators is empty")
    return list(allocators)


def opponent_text(matches: Sequence[Match]) -> str:
    """Return the matches of one game in words that do not tell which is being played."""
    if len(matches) == 1:
        return str(matches[0])
    specs = "; ".join(match.allocator.spec for match in matches)
    return f"one of [{specs}] under {matches[0].game}"


@dataclass(frozen=True)
class DrawnMatch(Match):
    """A match that was drawn outside the env, from a list that begins with `first`."""

    first: Match = field(kw_only=True)


class DrawnEpisodes(Episodes):
    """Episodes of one game, each against the match that its own generator draws.

    Their `match` is the first of the list. A coding that fits itself to the rule reads that one, so
    an action gives the same values whatever was drawn.
    """

    def __init__(self, matches: Sequence[Match], batch: int, rng: Generators) -> None:
        super().__init__(matches[0], batch, rng)
        rngs = rng if isinstance(rng, list) else [rng] * batch
        self.drawn = np.array([own.integers(len(matches)) for own in rngs])
        self.referee = _Referees(matches, self.drawn, rngs)  # type: ignore[assignment]


class _Referees:
    """A referee for each match that was drawn, with the interface of one for the whole batch."""

    def __init__(
        self, matches: Sequence[Match], drawn: Ints, rngs: list[np.random.Generator]
    ) -> None:
        self.utilities = np.zeros((len(drawn), matches[0].game.agents))
        self._groups = []
        for index in np.unique(drawn):
            members = np.flatnonzero(drawn == index)
            referee = matches[index].referee(len(members), [rngs[member] for member in members])
            self._groups.append((members, referee))

    def offer(self, values: Floats) -> Floats:
        shares = np.empty_like(values)
        for members, referee in self._groups:
            shares[members] = referee.offer(values[members])
            self.utilities[members] = referee.utilities
        return shares
