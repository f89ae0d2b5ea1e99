"""A batch of episodes of one game, played item by item in lockstep."""

import numpy as np

from nashgym.core.arrays import Floats, Generators
from nashgym.core.instance import relative_weights
from nashgym.game.game import Match
from nashgym.numeric.solvers.batch import with_stand_in
from nashgym.objectives.base import Play

_TINY = 1e-300  # keeps 0 / 0 from an episode in which nobody is idle


class Episodes:
    """The values and shares so far of each episode, with its guard and its referee.

    The allocator is told `predictions` (batch × agents), or else the game's.
    """

    def __init__(
        self, match: Match, batch: int, rng: Generators, predictions: Floats | None = None
    ) -> None:
        self.match = match
        self.game = game = match.game
        self.played = 0
        self._rng = rng[0] if isinstance(rng, list) else rng
        self.values = np.zeros((batch, game.items, game.agents))
        self.shares = np.zeros_like(self.values)
        self.totals = np.zeros((batch, game.agents))
        self.guard = game.constraint.guard(batch, game.items, game.weights)
        self.predictions = game.predictions(batch) if predictions is None else predictions
        self.referee = match.referee(batch, rng, self.predictions)

    @property
    def over(self) -> bool:
        return self.played == self.game.items

    @property
    def utilities(self) -> Floats:
        return self.referee.utilities

    def step(self, proposed: Floats) -> None:
        """Offer the legal items nearest to `proposed` (batch × agents)."""
        self.present(proposed)
        self.settle()

    def present(self, proposed: Floats, *, guarded: bool = True) -> None:
        """Fix the next items. Without the guard, the caller answers for their legality."""
        self.values[:, self.played] = proposed
        if guarded:
            self.guard.admit(self.values, self.played)

    def settle(self) -> None:
        """Have the allocator split the items that were presented."""
        item = self.played
        offered = self.values[:, item : item + 1].copy()
        self.shares[:, item : item + 1] = self.referee.offer(offered)
        self.totals += offered[:, 0]
        self.played += 1

    def log_ratios(self) -> Floats:
        """Return the log ratios so far. An agent who has valued nothing counts as fully served."""
        if self.over and (len(self.match.members) > 1 or self.match.runs.scores_each):
            return self.match.log_ratios(self.values, self._rng)  # the referee has one mean play
        play = Play(
            worth=self.values,
            shares=self.shares,
            utilities=self.utilities,
            weights=self.game.weights,
            predictions=self.predictions,
            allocator=self.match.allocator.spec,
        )
        if not self.over:
            worth, idle = with_stand_in(self.values[:, : self.played])
            claims = idle * relative_weights(self.game.weights)
            spare = claims / np.maximum(claims.sum(axis=1, keepdims=True), _TINY)
            shares = np.concatenate([self.shares[:, : self.played], spare[:, None]], axis=1)
            play = play._replace(worth=worth, shares=shares, utilities=play.utilities + spare)
        return self.game.objective.log_ratios(play)
