"""The scorer turns a tree into its floor in a game, and into a lottery that is legal there."""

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

# A constraint's limits are probed with values far outside any that it is likely to allow.
_HUGE = 2.0**30
_TINY = 2.0**-30
_BINDING = 0.999  # a total below this part of what the values' limit allows has its own limit

_FAINT = 0.02  # below this part of an item's largest, a value is taken to be heading for zero
_LEAST_ROUNDS = 50  # to settle the reply after a climb, or the floor would be understated
_LEAST_CHANCE = 1e-12  # a leaf that has died out must be able to come back
_LEAST_UTILITY = 1e-200  # below it, an agent values nothing in some instance
_LOWEST_LOG_FLOOR = -1  # a useless lottery still needs a floor that has a logarithm

# A repair within these tolerances is only rounding, and the tree's dual point still serves.
_SAME_RELATIVE = 1e-9
_SAME_ABSOLUTE = 1e-13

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
        self.game = game
        self._order = np.argsort(game.weights, kind="stable")
        self._budgets = budgets_of(game.weights[self._order])
        self.fixed = frozenset((np.flatnonzero(np.diff(self._budgets)) + 1).tolist())
        self.repairs = not offers(game.constraint, "ranges")
        if self.repairs:
            self.limits = self._probed_limits()
        else:
            (least, most), (low, high) = game.constraint.ranges(game.items)
            self.limits = Limits(float(least), float(most), float(low), float(high))

    @property
    def is_bounded(self) -> bool:
        return min(self.limits.most, self.limits.high) < math.inf

    def climbed(self, tree: Tree, limits: Limits, steps: int, step: float) -> Candidate:
        """Return the candidate that gradient ascent reaches. It changes `tree` in place."""
        layout = tree.layout()
        logits = np.array([node.logits for node in tree.nodes])
        chances = np.array([leaf.chance for leaf in tree.leaves])
        chances /= chances.sum()
        reply = Reply.to(layout)
        values = ascend(
            layout=layout,
            limits=limits,
            logits=logits,
            chances=chances,
            budgets=self._budgets,
            reply=reply,
            steps=steps,
            step=step,
        )
        rounds = max(steps // 2, _LEAST_ROUNDS)
        log_floor = settle(layout, values, chances, self._budgets, reply, rounds)
        for node, row in zip(tree.nodes, logits, strict=True):
            node.logits = row
        for leaf, chance in zip(tree.leaves, chances, strict=True):
            leaf.chance = max(chance, _LEAST_CHANCE)
        candidate = Candidate(tree, limits, log_floor, values, reply.utilities)
        if not (math.isfinite(log_floor) and reply.optimal.min() > _LEAST_UTILITY):
            return replace(candidate, log_floor=-math.inf)
        return candidate

    def repaired(self, candidate: Candidate, rounds: int) -> Candidate:
        """Return `candidate` with the floor that is left after the constraint's repair."""
        if not self.repairs or candidate.log_floor == -math.inf:
            return candidate
        return replace(candidate, log_floor=math.log(self.lottery(candidate, rounds).floor))

    def lottery(self, candidate: Candidate, rounds: int) -> Lottery:
        """Return the legal instances of `candidate`. If repaired, they settle for `rounds`."""
        game = self.game
        values = candidate.values
        back = np.argsort(self._order)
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
            constraint=game.constraint.spec,
            weights=game.weights,
            probabilities=chances / chances.sum(),
            values=played,
            utilities=utilities[:, back],
            predictions=game.predictions(len(chances)),
            floor=math.exp(candidate.log_floor),
        )
        is_unchanged = np.allclose(
            played, proposed[..., back], rtol=_SAME_RELATIVE, atol=_SAME_ABSOLUTE
        )
        return lottery if is_unchanged else _settled(lottery, rounds)

    def _admitted(self, proposed: Floats) -> Floats:
        """Return the instances as a guard admits them, so those that shared a prefix still do."""
        game = self.game
        played = np.zeros(proposed.shape)
        guard = game.constraint.guard(len(proposed), game.items, game.weights)
        for item in range(game.items):
            played[:, item] = proposed[:, item]
            guard.admit(played, item)
        return played

    def _probed_limits(self) -> Limits:
        items, agents = self.game.shape
        large = self._admitted(np.full((1, items, agents), _HUGE))[0]
        small = self._admitted(np.full((1, items, agents), _TINY))[0]
        least = float(small.sum(axis=0).min())
        most = float(large.sum(axis=0).max())
        low = float(small[small > 0].min())
        high = float(large.max())
        return Limits(
            least=least if least > 2 * items * _TINY else 0.0,
            most=most if most < min(_BINDING * items * high, _HUGE) else math.inf,
            low=low if low > 2 * _TINY else 0.0,
            high=high if high < _HUGE / 2 else math.inf,
        )


def _on_grid(values: Floats, grid: float) -> Floats:
    """Return `values` with their running totals rounded, so that a complete total still is."""
    totals = np.round(values.cumsum(axis=1) / grid) * grid
    return np.diff(totals, axis=1, prepend=0.0)


def _settled(lottery: Lottery, rounds: int) -> Lottery:
    """Return `lottery` with the dual point of the best reply to it, assuming no symmetry."""
    paths = lottery.nodes
    agents = lottery.agents
    count = paths.max() + 1
    values = np.empty((count, agents))
    values[paths] = lottery.values
    parents = np.full(count, -1)
    parents[paths[:, 1:]] = paths[:, :-1]
    # Below one idle root, since the first items may differ, and each with an idle leaf of its own.
    leaves = count + 1 + np.arange(len(paths))
    values = np.pad(values, ((1, len(paths)), (0, 0)))
    layout = Layout(
        parents=np.concatenate([[-1], parents + 1, paths[:, -1] + 1]),
        heads=np.tile(np.arange(agents), (len(values), 1)),
        copies=np.ones(len(values)),
        valued=np.ones(values.shape),
        later=np.zeros(len(values)),
        paths=np.column_stack([paths + 1, leaves]),
    )
    reply = Reply.to(layout)
    budgets = budgets_of(lottery.weights)
    log_floor = settle(layout, values, lottery.probabilities, budgets, reply, rounds)
    return replace(
        lottery, utilities=reply.utilities, floor=math.exp(max(log_floor, _LOWEST_LOG_FLOOR))
    )
