"""The floor of a tree is raised by gradient ascent on its values and its leaves' probabilities.

Proportional response tracks both the allocator's best reply and each leaf's optimum. The bound
holds for any reply, so what is returned is a true floor of the tree, up to rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from nashgym.adversaries.search.floors.tree import Layout
from nashgym.core.arrays import Floats
from nashgym.numeric.jit import inner_kernel, kernel

_REVIVAL = 1e-12  # a share that has died out must be able to come back
_TINY = 1e-300  # keeps a division by a price or a utility of zero finite
_FIRST_RESPONSES = 15  # to find the reply
_LATER_RESPONSES = 2  # to keep up with it
_LAST_STEP = 0.03  # of the first, so that a climb ends on its peak

_MOST_LOGIT = 25.0  # beyond it, a part of the room is all or nothing to eleven digits
_MOST_LOG = 100.0  # products of values stay within floats
_LEAST_OF_LOW = 0.55  # just above the half of the least positive value that rounds to zero

# Adam's memory is shorter than usual, since a climb is short and the reply moves under it.
_MEAN_RATE = 0.2
_SQUARE_RATE = 0.02
_SLOPE_NOISE = 1e-11  # a smaller slope is only rounding

_CHANCE_RATE = 3  # relative to the step in logits; the log ratios of leaves differ little
_MOST_CHANCE_LOG = 50.0  # keeps one update from overflowing


class Limits(NamedTuple):
    """These are the limits on an agent's total, and on a positive value."""

    least: float
    most: float
    low: float
    high: float


class Reply(NamedTuple):
    """The allocator's best reply to a tree, and the optima in hindsight."""

    shares: Floats  # nodes × agents
    utilities: Floats  # leaves × agents
    bids: Floats  # nodes × agents: what a unit of utility adds to the expected log welfare
    hindsight: Floats  # leaves × depth × agents
    optimal: Floats  # leaves × agents

    @classmethod
    def to(cls, layout: Layout) -> "Reply":
        """Return the even reply, from which proportional response starts."""
        nodes, agents = layout.heads.shape
        leaves, depth = layout.paths.shape
        even = 1 / agents
        return cls(
            shares=np.full((nodes, agents), even),
            utilities=np.full((leaves, agents), even),
            bids=np.full((nodes, agents), even),
            hindsight=np.full((leaves, depth, agents), even),
            optimal=np.full((leaves, agents), even),
        )


@kernel
def settle(
    layout: Layout, values: Floats, chances: Floats, budgets: Floats, reply: Reply, rounds: int
) -> float:
    """Improve `reply`, and return the log of the floor that its utilities prove."""
    nodes, agents = values.shape
    spent = 0.0
    for _ in range(rounds):
        _bid(layout, values, chances, budgets, reply)
        spent = 0.0
        for n in range(nodes):
            price = 0.0
            highest = 0.0
            for i in range(agents):
                bid = values[n, i] * reply.bids[n, i]
                reply.shares[n, i] = (reply.shares[n, i] + _REVIVAL) * bid
                price += reply.shares[n, i]
                highest = max(highest, bid)
            spent += layout.copies[n] * highest
            for i in range(agents):
                reply.shares[n, i] *= layout.copies[n] / max(price, _TINY)
        _respond_in_hindsight(layout, values, budgets, reply)
    bound = 1 - spent
    for leaf in range(len(chances)):
        bound += chances[leaf] * _log_ratio(budgets, reply, leaf)
    return bound


@kernel
def ascend(
    layout: Layout,
    limits: Limits,
    logits: Floats,
    chances: Floats,
    budgets: Floats,
    reply: Reply,
    steps: int,
    step: float,
) -> Floats:
    """Run Adam on `logits` and multiplicative weights on `chances`, and return the values.

    Both change in place.
    """
    nodes, agents = logits.shape
    values, by_logit, by_spent = np.zeros((3, nodes, agents))
    slope, carried, mean, square = np.zeros((4, nodes, agents))
    bounded = min(limits.most, limits.high) < np.inf
    widest = _MOST_LOGIT if bounded else _MOST_LOG
    # A zero has no gradient, so a step may not take a value below the least positive one.
    part = _LEAST_OF_LOW * limits.low / limits.high
    lowest = math.log(part / (1 - part)) if part > math.exp(-widest) else -widest
    _average_classes(layout, logits)
    for done in range(steps + 1):
        _spend(layout, limits, logits, values, by_logit, by_spent, carried)
        if done == steps:
            break
        responses = _LATER_RESPONSES if done else _FIRST_RESPONSES
        settle(layout, values, chances, budgets, reply, responses)
        _slopes(layout, chances, budgets, reply, slope)
        rate = step * _LAST_STEP ** ((done / steps) ** 2)
        early_mean = 1 - (1 - _MEAN_RATE) ** (done + 1)
        early_square = 1 - (1 - _SQUARE_RATE) ** (done + 1)
        carried[:] = 0.0
        for n in range(nodes - 1, -1, -1):
            for i in range(agents):
                total = slope[n, i] + layout.valued[n, i] * carried[n, i]
                if n:
                    carried[layout.parents[n], i] += carried[n, i] + total * by_spent[n, i]
                slope[n, i] = total * by_logit[n, i]
        _average_classes(layout, slope)
        for n in range(nodes):
            for i in range(agents):
                mean[n, i] += _MEAN_RATE * (slope[n, i] - mean[n, i])
                square[n, i] += _SQUARE_RATE * (slope[n, i] ** 2 - square[n, i])
                typical = math.sqrt(square[n, i] / early_square)
                move = mean[n, i] / early_mean / (typical + _SLOPE_NOISE)
                if by_logit[n, i]:
                    least = lowest if values[n, i] else -widest
                    logits[n, i] = min(max(logits[n, i] + rate * move, least), widest)
        for leaf in range(len(chances)):
            gain = _CHANCE_RATE * rate * _log_ratio(budgets, reply, leaf)
            chances[leaf] *= math.exp(min(gain, _MOST_CHANCE_LOG))
        chances /= chances.sum()
    return values


@inner_kernel
def _spend(
    layout: Layout,
    limits: Limits,
    logits: Floats,
    values: Floats,
    by_logit: Floats,
    by_spent: Floats,
    spent: Floats,
) -> None:
    """Fill `values`, each a part of the room left, and their derivatives."""
    nodes, agents = logits.shape
    for n in range(nodes):
        to_come = layout.later[n] * limits.high if layout.later[n] else 0.0
        for i in range(agents):
            before = spent[layout.parents[n], i] if n else 0.0
            valued = layout.valued[n, i]
            odds = math.exp(logits[n, i])
            left = max(limits.most - before, 0.0) / valued
            room = min(left, limits.high)
            part = odds / (1 + odds)
            values[n, i] = odds
            by_logit[n, i] = odds
            by_spent[n, i] = 0.0
            if room < np.inf:
                values[n, i] = room * part
                by_logit[n, i] = room * part / (1 + odds)
                by_spent[n, i] = -part / valued if left < limits.high else 0.0
            owed = (limits.least - before - to_come) / valued
            if owed > values[n, i]:
                values[n, i] = owed
                by_logit[n, i] = 0.0
                by_spent[n, i] = -1.0 / valued
            if values[n, i] < limits.low:
                values[n, i] = limits.low if values[n, i] > limits.low / 2 or owed > 0 else 0.0
            spent[n, i] = before + valued * values[n, i]


@inner_kernel
def _bid(layout: Layout, values: Floats, chances: Floats, budgets: Floats, reply: Reply) -> None:
    agents = len(budgets)
    reply.bids[:] = 0.0
    reply.utilities[:] = _TINY
    for leaf in range(len(chances)):
        last = 0
        for n in layout.paths[leaf]:
            if n >= 0:
                last = n
                for i in range(agents):
                    reply.utilities[leaf, i] += reply.shares[n, i] * values[n, i]
        for i in range(agents):
            reply.bids[last, i] = chances[leaf] * budgets[i] / reply.utilities[leaf, i]
    for n in range(len(values) - 1, 0, -1):
        for i in range(agents):
            reply.bids[layout.parents[n], i] += reply.bids[n, i]
    _average_classes(layout, reply.bids)


@kernel
def _respond_in_hindsight(layout: Layout, values: Floats, budgets: Floats, reply: Reply) -> None:
    leaves, depth = layout.paths.shape
    agents = len(budgets)
    shares = reply.hindsight
    multipliers = np.empty(agents)
    for leaf in range(leaves):
        for i in range(agents):
            multipliers[i] = budgets[i] / reply.optimal[leaf, i]
            reply.optimal[leaf, i] = _TINY
        for t in range(depth):
            n = layout.paths[leaf, t]
            if n < 0:
                break
            price = 0.0
            for i in range(agents):
                shares[leaf, t, i] = (shares[leaf, t, i] + _REVIVAL) * values[n, i] * multipliers[i]
                price += shares[leaf, t, i]
            scale = layout.copies[n] / max(price, _TINY)
            for i in range(agents):
                shares[leaf, t, i] *= scale
                reply.optimal[leaf, i] += shares[leaf, t, i] * values[n, i]


@inner_kernel
def _slopes(layout: Layout, chances: Floats, budgets: Floats, reply: Reply, slope: Floats) -> None:
    """Fill `slope` with the bound's derivative in each value, by the envelope theorem."""
    leaves, depth = layout.paths.shape
    agents = len(budgets)
    for n in range(len(slope)):
        for i in range(agents):
            slope[n, i] = -reply.shares[n, i] * reply.bids[n, i]
    for leaf in range(leaves):
        for i in range(agents):
            stake = chances[leaf] * budgets[i] / reply.optimal[leaf, i]
            for t in range(depth):
                n = layout.paths[leaf, t]
                if n >= 0:
                    slope[n, i] += stake * reply.hindsight[leaf, t, i]


@inner_kernel
def _log_ratio(budgets: Floats, reply: Reply, leaf: int) -> float:
    total = 0.0
    for i in range(len(budgets)):
        total += budgets[i] * math.log(reply.optimal[leaf, i] / reply.utilities[leaf, i])
    return total


@inner_kernel
def _average_classes(layout: Layout, table: Floats) -> None:
    nodes, agents = table.shape
    for n in range(nodes):
        end = agents
        while end:
            first = layout.heads[n, end - 1]
            total = 0.0
            if end - first > 1:
                for i in range(first, end):
                    total += table[n, i]
                for i in range(first, end):
                    table[n, i] = total / (end - first)
            end = first
