"""A batch of episodes of one game, played item by item in lockstep."""

import numpy as np

from nashgym.arrays import Floats
from nashgym.game.referee import Referee
from nashgym.game.rules import Game
from nashgym.objectives.base import Play
from nashgym.offline.prefix import with_stand_in


class Episodes:
    def __init__(self, game: Game, batch: int, rng: np.random.Generator) -> None:
        self.game = game
        self.played = 0
        self.values = np.zeros((batch, game.items, game.agents))
        self.shares = np.zeros_like(self.values)
        self.totals = np.zeros((batch, game.agents))
        self.guard = game.constraint.guard(batch, game.items, game.agents)
        self.referee = Referee(game.allocator, game.predictions(batch), np.ones(game.agents), rng)

    @property
    def over(self) -> bool:
        return self.played == self.game.items

    @property
    def utilities(self) -> Floats:
        return self.referee.utilities

    def step(self, proposed: Floats) -> None:
        """Offer the legal items nearest to `proposed` (batch × agents)."""
        item = self.played
        self.values[:, item] = proposed
        self.guard.admit(self.values, item)
        offered = self.values[:, item : item + 1].copy()
        self.shares[:, item : item + 1] = self.referee.offer(offered)
        self.totals += offered[:, 0]
        self.played += 1

    def log_ratios(self) -> Floats:
        """Of the items so far. Agents who have valued nothing yet count as served in full."""
        budgets = np.full(self.game.agents, 1 / self.game.agents)
        if self.over:
            play = Play(self.values, self.shares, self.utilities, budgets)
        else:
            worth, idle = with_stand_in(self.values[:, : self.played])
            spare = idle / np.maximum(idle.sum(axis=1, keepdims=True), 1)
            shares = np.concatenate([self.shares[:, : self.played], spare[:, None]], axis=1)
            play = Play(worth, shares, self.utilities + spare, budgets)
        return self.game.objective.log_ratios(play)
