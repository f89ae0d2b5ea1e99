"""Raising the floor of a tree by gradient ascent on its values and its leaves' probabilities.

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
_FIRST_RESPONSES, _LAST_STEP = 15, 0.03
_MOST_LOGIT, _MOST_LOG = 25.0, 100.0


class Limits(NamedTuple):
    """On an agent's total, and on a positive value."""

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
        (nodes, agents), (leaves, depth) = layout.heads.shape, layout.paths.shape
        by_node, by_leaf = (nodes, agents), (leaves, agents)
        shapes = by_node, by_leaf, by_node, (leaves, depth, agents), by_leaf
        return cls(*(np.full(shape, 1 / agents) for shape in shapes))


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
            price, highest = 0.0, 0.0
            for i in range(agents):
                bid = values[n, i] * reply.bids[n, i]
                reply.shares[n, i] = (reply.shares[n, i] + _REVIVAL) * bid
                price, highest = price + reply.shares[n, i], max(highest, bid)
            spent += layout.copies[n] * highest
            for i in range(agents):
                reply.shares[n, i] *= layout.copies[n] / max(price, 1e-300)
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
    """Adam on `logits` and multiplicative weights on `chances`, in place. Returns the values."""
    nodes, agents = logits.shape
    values, by_logit, by_spent = np.zeros((3, nodes, agents))
    slope, carried, mean, square = np.zeros((4, nodes, agents))
    bounded = min(limits.most, limits.high) < np.inf
    widest = _MOST_LOGIT if bounded else _MOST_LOG
    # A zero has no gradient, so a step may not take a value below the least positive one.
    part = 0.55 * limits.low / limits.high
    lowest = math.log(part / (1 - part)) if part > math.exp(-widest) else -widest
    _average_classes(layout, logits)
    for done in range(steps + 1):
        _spend(layout, limits, logits, values, by_logit, by_spent, carried)
        if done == steps:
            break
        settle(layout, values, chances, budgets, reply, 2 if done else _FIRST_RESPONSES)
        _slopes(layout, chances, budgets, reply, slope)
        rate = step * _LAST_STEP ** ((done / steps) ** 2)
        early_mean, early_square = 1 - 0.8 ** (done + 1), 1 - 0.98 ** (done + 1)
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
                mean[n, i] += 0.2 * (slope[n, i] - mean[n, i])
                square[n, i] += 0.02 * (slope[n, i] ** 2 - square[n, i])
                move = mean[n, i] / early_mean / (math.sqrt(square[n, i] / early_square) + 1e-11)
                if by_logit[n, i]:
                    least = lowest if values[n, i] else -widest
                    logits[n, i] = min(max(logits[n, i] + rate * move, least), widest)
        for leaf in range(len(chances)):
            chances[leaf] *= math.exp(min(3 * rate * _log_ratio(budgets, reply, leaf), 50.0))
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
            valued, odds = layout.valued[n, i], math.exp(logits[n, i])
            left = max(limits.most - before, 0.0) / valued
            room, part = min(left, limits.high), odds / (1 + odds)
            values[n, i], by_logit[n, i], by_spent[n, i] = odds, odds, 0.0
            if room < np.inf:
                values[n, i], by_logit[n, i] = room * part, room * part / (1 + odds)
                by_spent[n, i] = -part / valued if left < limits.high else 0.0
            owed = (limits.least - before - to_come) / valued
            if owed > values[n, i]:
                values[n, i], by_logit[n, i], by_spent[n, i] = owed, 0.0, -1.0 / valued
            if values[n, i] < limits.low:
                values[n, i] = limits.low if values[n, i] > limits.low / 2 or owed > 0 else 0.0
            spent[n, i] = before + valued * values[n, i]


@inner_kernel
def _bid(layout: Layout, values: Floats, chances: Floats, budgets: Floats, reply: Reply) -> None:
    agents = len(budgets)
    reply.bids[:] = 0.0
    reply.utilities[:] = 1e-300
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
    (leaves, depth), agents = layout.paths.shape, len(budgets)
    shares, multipliers = reply.hindsight, np.empty(agents)
    for leaf in range(leaves):
        for i in range(agents):
            multipliers[i], reply.optimal[leaf, i] = budgets[i] / reply.optimal[leaf, i], 1e-300
        for t in range(depth):
            n = layout.paths[leaf, t]
            if n < 0:
                break
            price = 0.0
            for i in range(agents):
                shares[leaf, t, i] = (shares[leaf, t, i] + _REVIVAL) * values[n, i] * multipliers[i]
                price += shares[leaf, t, i]
            scale = layout.copies[n] / max(price, 1e-300)
            for i in range(agents):
                shares[leaf, t, i] *= scale
                reply.optimal[leaf, i] += shares[leaf, t, i] * values[n, i]


@inner_kernel
def _slopes(layout: Layout, chances: Floats, budgets: Floats, reply: Reply, slope: Floats) -> None:
    """The bound's derivative in each value, by the envelope theorem."""
    (leaves, depth), agents = layout.paths.shape, len(budgets)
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
            first, total = layout.heads[n, end - 1], 0.0
            if end - first > 1:
                for i in range(first, end):
                    total += table[n, i]
                for i in range(first, end):
                    table[n, i] = total / (end - first)
            end = first
