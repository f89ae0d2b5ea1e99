"""The moves of local search.

Hard instances are made of exact zeros, equal values, repeated items and geometric growth, which
noise on single values rarely finds. Each move makes or keeps one of those.
"""

import math

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.numeric.jit import inner_kernel, kernel

(
    _TOGGLE, _SCALE_VALUE, _SCALE_EQUALS, _SCALE_ITEM, _SCALE_AGENT, _SCALE_PREFIX, _SCALE_RUN,
    _TILT, _COPY_VALUE, _TRANSFER, _MOVE_ITEM, _SPLIT, _DUPLICATE, _SWAP_SUFFIX, _COPY_PREFIX,
    _ISOLATE, _ROUND_RATIO, _TRADE_ITEMS, _SWAP_VALUES,
) = range(19)  # fmt: skip
_ODDS = (5, 9, 4, 4, 1, 2, 3, 1, 4, 2, 2, 2, 1, 2, 1, 1, 10, 2, 2)
_WHEEL = np.repeat(np.arange(len(_ODDS)), _ODDS)

_MOST_MOVES = 3
_ANOTHER_MOVE = 0.3
_WIDEST = 5.0


def mutate(parents: Floats, chosen: Ints, decades: float, rng: np.random.Generator) -> Floats:
    """A child of each of `parents[chosen]`, by one to three moves.

    Factors are log-normal, with a width that is itself drawn across `decades`.
    """
    draws = rng.random((len(chosen), _MOST_MOVES, 8))
    normals = rng.standard_normal((len(chosen), _MOST_MOVES))
    return _mutate(parents, chosen, draws, normals, decades, _WHEEL)


@kernel
def _mutate(
    parents: Floats, chosen: Ints, draws: Floats, normals: Floats, decades: float, wheel: Ints
) -> Floats:
    _, items, agents = parents.shape
    children = np.empty((len(chosen), items, agents))
    for b in range(len(chosen)):
        child, parent = children[b], parents[chosen[b]]
        for t in range(items):
            for i in range(agents):
                child[t, i] = parent[t, i]
        for step in range(_MOST_MOVES):
            draw = draws[b, step]
            factor = math.exp(normals[b, step] * _WIDEST * math.exp(-2.302585 * decades * draw[5]))
            _move(child, wheel[int(draw[0] * len(wheel))], draw, factor)
            if draw[6] > _ANOTHER_MOVE:
                break
        if draws[b, 0, 7] < 0.5:
            _restore_totals(child, parent, draws[b, 1, 7] < 0.5)
    return children


@kernel
def _move(v: Floats, move: int, draw: Floats, factor: float) -> None:
    items, agents = v.shape
    t, i = int(draw[1] * items), int(draw[2] * agents)
    other_t = int(draw[3] * items)
    other_i = (i + 1 + int(draw[4] * (agents - 1))) % agents
    if move in (_SCALE_VALUE, _SCALE_EQUALS, _TRANSFER, _COPY_VALUE):
        for _ in range(agents):  # these moves are wasted on a zero
            i = i if v[t, i] > 0 else (i + 1) % agents
    value = v[t, i]
    if move == _TOGGLE:
        v[t, i] = 0.0 if value > 0 else _neighbour(v, t, i, other_i, draw[3] < 0.6) * factor
    elif move == _SCALE_VALUE:
        v[t, i] *= factor
    elif move == _SCALE_EQUALS:
        for k in range(agents):
            if abs(v[t, k] - value) <= 0.05 * value:
                v[t, k] *= factor
    elif move == _SCALE_ITEM:
        _scale(v, t, t + 1, 0, agents, factor)
    elif move == _SCALE_AGENT:
        _scale(v, 0, items, i, i + 1, factor)
    elif move == _SCALE_PREFIX:
        _scale(v, 0, t + 1, 0, agents, factor)
    elif move == _SCALE_RUN:
        _scale(v, 0 if draw[4] < 0.6 else min(t, other_t), t + 1, i, i + 1, factor)
    elif move == _TILT:
        for s in range(t + 1):
            _scale(v, 0, s + 1, 0, agents, factor ** (1 / math.sqrt(t + 1)))
    elif move == _COPY_VALUE:
        v[t, other_i] = value
    elif move == _TRANSFER:
        moved = value * (1 - min(factor, 1 / factor))
        v[t, i] -= moved
        v[other_t, i] += moved
    elif move == _ROUND_RATIO:
        # A rule's thresholds tend to lie at round ratios, so land just to one side of one.
        v[t, i], side = 0.0, math.copysign(10 ** (-1 - 3 * draw[4]), factor - 1)
        v[t, i] = _largest(v, t) * 2.0 ** (int(5 * draw[3]) - 2) * (1 + side)
    elif move == _TRADE_ITEMS:
        _trade_items(v, t, other_t if draw[4] < 0.5 else (t + 1) % items, i, factor)
    elif move == _SWAP_VALUES:
        v[t, i], v[t, other_i] = v[t, other_i], value
    elif move == _MOVE_ITEM:
        _move_item(v, t, other_t)
    elif move in (_SPLIT, _DUPLICATE):
        _repeat_item(v, t, other_t, move == _SPLIT, draw[4])
    elif move == _SWAP_SUFFIX:
        for s in range(t, items):
            v[s, i], v[s, other_i] = v[s, other_i], v[s, i]
    elif move == _COPY_PREFIX:
        for s in range(t + 1):
            v[s, other_i] = v[s, i]
    else:
        kept = _neighbour(v, t, i, i, True)
        _scale(v, t, t + 1, 0, agents, 0.0)
        v[t, i] = kept


@inner_kernel
def _scale(v: Floats, first: int, end: int, first_agent: int, end_agent: int, by: float) -> None:
    for t in range(first, end):
        for i in range(first_agent, end_agent):
            v[t, i] *= by


@inner_kernel
def _largest(v: Floats, t: int) -> float:
    largest = 0.0
    for i in range(v.shape[1]):
        largest = max(largest, v[t, i])
    return largest


@inner_kernel
def _trade_items(v: Floats, t: int, other_t: int, i: int, factor: float) -> None:
    """Scale two items so that agent `i` keeps its value for the pair."""
    moved = v[t, i] * (factor - 1)
    if t != other_t and moved < v[other_t, i] and v[other_t, i] > 0:
        _scale(v, other_t, other_t + 1, 0, v.shape[1], 1 - moved / v[other_t, i])
        _scale(v, t, t + 1, 0, v.shape[1], factor)


@inner_kernel
def _neighbour(v: Floats, t: int, i: int, other_i: int, same_item: bool) -> float:
    """A positive value to start from: of the same item, or the agent's nearest."""
    items, agents = v.shape
    for k in range(agents if same_item else 0):
        if v[t, (other_i + k) % agents] > 0:
            return v[t, (other_i + k) % agents]
    for k in range(items):
        if v[(t - k + items) % items, i] > 0:
            return v[(t - k + items) % items, i]
    return 1.0


@kernel
def _move_item(v: Floats, source: int, target: int) -> None:
    step = 1 if target > source else -1
    for t in range(source, target, step):
        for i in range(v.shape[1]):
            v[t, i], v[t + step, i] = v[t + step, i], v[t, i]


@kernel
def _repeat_item(v: Floats, t: int, victim: int, split: bool, draw: float) -> None:
    """Follow item `t` by a copy or a part of itself, in place of `victim`."""
    items, agents = v.shape
    if victim == t:
        return
    part = 0.5 if draw < 0.5 else 10 ** (6 * (0.5 - draw)) / 2
    for i in range(agents):
        if split:
            v[min(victim + 1, items - 1), i] += v[victim, i]
        v[victim, i] = v[t, i] * (1 - part) if split else v[t, i]
        if split:
            v[t, i] *= part
    _move_item(v, victim, t if victim < t else t + 1)


@kernel
def _restore_totals(child: Floats, parent: Floats, into_last: bool) -> None:
    """Let one value of each agent absorb the change in its total, so the rest need no rescaling."""
    items, agents = child.shape
    for i in range(agents):
        change, absorber = 0.0, 0
        for t in range(items):
            change += child[t, i] - parent[t, i]
            if child[t, i] > (0 if into_last else child[absorber, i]):
                absorber = t
        if change < child[absorber, i]:
            child[absorber, i] -= change
