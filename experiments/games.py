"""These are the benchmark games, each with the ratio that a simpler search reached."""

import re
from typing import Any, NamedTuple

import nashgym
from experiments import plain_rules
from nashgym.files import RECORDS
from nashgym.results.attack import Attack

BALANCED = "balanced:ratio=1"
NON_EXTREME = "non-extreme:epsilon=0.1,demand=0.25"


class ArenaGame(NamedTuple):
    allocator: str  # a spec, or the name of a plain rule
    constraint: str
    agents: int
    items: int
    baseline: float

    @property
    def is_built_in(self) -> bool:
        return not hasattr(plain_rules, self.allocator)

    @property
    def setup(self) -> tuple[Any, str, int, int]:
        """These are the first four arguments of `attack`."""
        rule = getattr(plain_rules, self.allocator, self.allocator)
        return rule, self.constraint, self.agents, self.items

    @property
    def name(self) -> str:
        constraint = re.sub(r":\w+=([\d.]+).*", r"-\1", self.constraint)
        return f"{self.allocator.split(':')[0]}-{constraint}-{self.agents}x{self.items}"

    @property
    def cells(self) -> list[str]:
        return [self.allocator, self.constraint, f"{self.agents} × {self.items}"]


def keep_if_record(game: ArenaGame, attacks: list[Attack]) -> None:
    best = max(attacks, key=lambda attack: attack.ratio)
    path = RECORDS / f"{game.name}.json"
    if best.verified and (not path.exists() or best.ratio > nashgym.replay(path).ratio):
        best.save(path, overwrite=True)


# The baseline is what a plain annealer reached in a minute.
GAMES = [
    ArenaGame("half-and-half:ratio=1", "balanced:ratio=1", 4, 8, 1.9655),
    ArenaGame("half-and-half:ratio=1", "balanced:ratio=1", 8, 16, 2.677),
    ArenaGame("myopic-greedy", "balanced:ratio=1", 4, 8, 3.4996),
    ArenaGame("myopic-greedy", "balanced:ratio=1", 8, 16, 6.4521),
    ArenaGame("proportional", "balanced:ratio=1", 9, 9, 2.0),
    ArenaGame("set-aside-greedy", "balanced:ratio=1", 2, 32, 1.3795),
    ArenaGame("set-aside-greedy", "balanced:ratio=1", 4, 8, 1.814),
    ArenaGame("set-aside-greedy", "balanced:ratio=1", 8, 16, 2.3093),
    ArenaGame("half-and-half:ratio=16", "balanced:ratio=16", 4, 8, 2.8964),
    ArenaGame("half-and-half:ratio=4", "impartial:ratio=4", 4, 8, 2.5329),
    ArenaGame("rounded-greedy:ratio=4", "impartial:ratio=4", 4, 8, 2.5019),
    ArenaGame("myopic-greedy", "non-extreme:epsilon=0.1,demand=0.25", 4, 16, 2.3817),
    ArenaGame("pace", "non-extreme:epsilon=0.1,demand=0.25", 3, 24, 3.6412),
]

# Here the baseline is what a band tuned by gradient reached.
LARGE_GAMES = [
    ArenaGame("set-aside-greedy", "balanced:ratio=1", 16, 32, 2.9436),
    ArenaGame("set-aside-greedy", "balanced:ratio=1", 32, 64, 3.6904),
    ArenaGame("set-aside-greedy", "balanced:ratio=1", 64, 128, 4.5023),
    ArenaGame("set-aside-greedy", "balanced:ratio=1", 256, 512, 6.3469),
    ArenaGame("set-aside-greedy", "balanced:ratio=1", 1000, 1000, 7.8052),
    ArenaGame("set-aside-greedy", "balanced:ratio=1", 24, 384, 3.9497),
    ArenaGame("half-and-half:ratio=1", "balanced:ratio=1", 32, 64, 4.4077),
    ArenaGame("half-and-half:ratio=1", "balanced:ratio=1", 64, 128, 5.4245),
    ArenaGame("half-and-half:ratio=1", "balanced:ratio=1", 256, 512, 7.6159),
    ArenaGame("myopic-greedy", "balanced:ratio=1", 32, 64, 22.1669),
    ArenaGame("myopic-greedy", "balanced:ratio=1", 64, 128, 35.251),
    ArenaGame("myopic-greedy", "non-extreme:epsilon=0.1,demand=0.25", 4, 1600, 2.7789),
]

# Here the baseline is the best that a search written for that one rule reached.
RULE_GAMES = [
    ArenaGame("Hopeful", BALANCED, 64, 128, 2.9796),
    ArenaGame("Remaining", BALANCED, 64, 128, 3.1244),
    ArenaGame("Urgent", BALANCED, 64, 128, 19.7386),
    ArenaGame("pace", NON_EXTREME, 4, 400, 3.0835),
    ArenaGame("pace", NON_EXTREME, 8, 128, 4.0848),
    ArenaGame("pace", NON_EXTREME, 16, 256, 4.3412),
    ArenaGame("pace", NON_EXTREME, 24, 192, 5.1523),
    ArenaGame("rounded-greedy:ratio=4", "impartial:ratio=4", 32, 64, 5.0),
]
