"""From a tree to its floor in a game, and to a lottery that is legal there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nashgym.adversaries.search.floors.ascent import Limits, Reply, ascend, settle
from nashgym.adversaries.search.floors.tree import Layout, Tree
from nashgym.core.arrays import Floats
from nashgym.core.parts import offers
from nashgym.game.game import Game
from nashgym.game.lottery import Lottery
from nashgym.numeric.solvers.optimum import budgets_of

_HUGE, _TINY = 2.0**30, 2.0**-30
_FAINT = 0.02
_GRID = 2.0**-42  # sums of its multiples are exact, so totals can be exactly equal


@dataclass(frozen=True)
class Candidate:
    tree: Tree
    limits: Limits
    log_floor: float
    values: Floats
    utilities: Floats
    family: int = 0  # shared by all that descend from one random tree


class Scorer:
    """Trees climb within limits on totals and values, with the agents in order of weight.

    A constraint that is more than such limits has them guessed, and then repairs every instance.
    """

    def __init__(self, game: Game) -> None:
        self.game, self._order = game, np.argsort(game.weights, kind="stable")
        self._budgets = budgets_of(game.weights[self._order])
        self.fixed = frozenset((np.flatnonzero(np.diff(self._budgets)) + 1).tolist())
        self.repairs = not offers(game.constraint, "ranges")
        if self.repairs:
            self.limits = self._probed_limits()
        else:
            totals, values = game.constraint.ranges(game.items)
            self.limits = Limits(*map(float, (*totals, *values)))

    @property
    def is_bounded(self) -> bool:
        return min(self.limits.most, self.limits.high) < math.inf

    def climbed(self, tree: Tree, limits: Limits, steps: int, step: float) -> Candidate:
        """`tree` is changed in place."""
        layout = tree.layout()
        logits = np.array([node.logits for node in tree.nodes])
        chances = np.array([leaf.chance for leaf in tree.leaves])
        chances /= chances.sum()
        reply = Reply.to(layout)
        values = ascend(layout, limits, logits, chances, self._budgets, reply, steps, step)
        log_floor = settle(layout, values, chances, self._budgets, reply, max(steps // 2, 50))
        for node, row in zip(tree.nodes, logits, strict=True):
            node.logits = row
        for leaf, chance in zip(tree.leaves, chances, strict=True):
            leaf.chance = max(chance, 1e-12)
        candidate = Candidate(tree, limits, log_floor, values, reply.utilities)
        if not (math.isfinite(log_floor) and reply.optimal.min() > 1e-200):
            return replace(candidate, log_floor=-math.inf)
        return candidate

    def repaired(self, candidate: Candidate, rounds: int) -> Candidate:
        """With the floor that is left of it once the constraint has had its way."""
        if not self.repairs or candidate.log_floor == -math.inf:
            return candidate
        return replace(candidate, log_floor=math.log(self.lottery(candidate, rounds).floor))

    def lottery(self, candidate: Candidate, rounds: int) -> Lottery:
        game, values, back = self.game, candidate.values, np.argsort(self._order)
        if self.repairs:  # a climb only nears zero, and a repair may treat a zero apart
            values = np.where(values < _FAINT * values.max(axis=1, keepdims=True), 0, values)
        chances, proposed, utilities = candidate.tree.expanded(
            values, candidate.utilities, game.items
        )
        if candidate.limits.least == candidate.limits.most:
            grid = _GRID * 2.0 ** math.floor(math.log2(candidate.limits.most))
            proposed = _on_grid(proposed, grid)
        played = self._admitted(proposed[..., back])
        lottery = Lottery(
            game.constraint.spec,
            game.weights,
            chances / chances.sum(),
            played,
            utilities[:, back],
            game.predictions(len(chances)),
            math.exp(candidate.log_floor),
        )
        is_unchanged = np.allclose(played, proposed[..., back], rtol=1e-9, atol=1e-13)
        return lottery if is_unchanged else _settled(lottery, rounds)

    def _admitted(self, proposed: Floats) -> Floats:
        """A guard sees no later item, so instances that shared a prefix still do."""
        game, played = self.game, np.zeros(proposed.shape)
        guard = game.constraint.guard(len(proposed), game.items, game.weights)
        for item in range(game.items):
            played[:, item] = proposed[:, item]
            guard.admit(played, item)
        return played

    def _probed_limits(self) -> Limits:
        large, small = (
            self._admitted(np.full((1, *self.game.shape), x))[0] for x in (_HUGE, _TINY)
        )
        high, most, least = large.max(), large.sum(axis=0).max(), small.sum(axis=0).min()
        low = small[small > 0].min()
        return Limits(
            float(least) if least > 2 * self.game.items * _TINY else 0.0,
            float(most) if most < min(0.999 * self.game.items * high, _HUGE) else math.inf,
            float(low) if low > 2 * _TINY else 0.0,
            float(high) if high < _HUGE / 2 else math.inf,
        )


def _on_grid(values: Floats, grid: float) -> Floats:
    """The running totals are rounded, so that a total that was complete still is."""
    totals = np.round(values.cumsum(axis=1) / grid) * grid
    return np.diff(totals, axis=1, prepend=0.0)


def _settled(lottery: Lottery, rounds: int) -> Lottery:
    """With the dual point of the best reply to all its instances, assuming no symmetry."""
    paths, agents = lottery.nodes, lottery.agents
    count = paths.max() + 1
    values, parents = np.empty((count, agents)), np.full(count, -1)
    values[paths], parents[paths[:, 1:]] = lottery.values, paths[:, :-1]
    # Below one idle root, since the first items may differ, and each with an idle leaf of its own.
    leaves = count + 1 + np.arange(len(paths))
    values = np.pad(values, ((1, len(paths)), (0, 0)))
    layout = Layout(
        np.concatenate([[-1], parents + 1, paths[:, -1] + 1]),
        np.tile(np.arange(agents), (len(values), 1)),
        np.ones(len(values)),
        np.ones(values.shape),
        np.zeros(len(values)),
        np.column_stack([paths + 1, leaves]),
    )
    reply, budgets = Reply.to(layout), budgets_of(lottery.weights)
    log_floor = settle(layout, values, lottery.probabilities, budgets, reply, rounds)
    return replace(lottery, utilities=reply.utilities, floor=math.exp(max(log_floor, -1)))
