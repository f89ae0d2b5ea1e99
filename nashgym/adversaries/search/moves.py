"""The moves of local search.

Hard instances are made of exact zeros, equal values, repeated items and geometric growth, which
noise on single values rarely finds. Each move makes or keeps one of those.

To add a move, write a function like those below, and give it odds in `MOVES`. It changes `values`
(items × agents) in place and makes no array. The scorer makes the result legal.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numba
import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.numeric.jit import inner_kernel, kernel

# A child is mostly one move from its parent, since most moves do harm.
_MOST_MOVES = 3
_ANOTHER_MOVE = 0.3
_WIDEST = 5.0  # the largest standard deviation of a factor's logarithm
_LN_10 = 2.302585

# Rescaling an agent to its total would undo the ties that a child has, so it is often avoided.
_RESTORE_CHANCE = 0.5
_INTO_LAST_CHANCE = 0.5  # a change in the last value disturbs the least of the play

_NEARLY_EQUAL = 0.05  # values within this part of each other are scaled together
_FROM_SAME_ITEM = 0.6  # a new value mostly starts from a rival's, where a tie is near
_FROM_FIRST_ITEM = 0.6  # a run mostly covers the whole past, which is what a rule remembers
_DISTANT_TRADE = 0.5  # otherwise an item trades with the next
_ROUND_RATIOS = 5  # the powers of two from 1/4 to 4
_LEAST_ROUND_POWER = -2
_MISS_DECADES = 3  # a round ratio is missed by a tenth, or by up to this many decades less
_EVEN_SPLIT = 0.5  # the chance that an item is split into halves
_SPLIT_DECADES = 6  # for each unit of the draw above `_EVEN_SPLIT`, so three in all

# The columns of a move's uniform draws.
_WHICH, _ITEM, _AGENT, _OTHER_ITEM, _OTHER_AGENT, _WIDTH, _GO_ON, _RESTORE = range(8)


class Pick(NamedTuple):
    """A pick is all the chance that one move may use.

    `item_draw` and `agent_draw` are the uniform draws that chose `other_item` and `other_agent`.
    A move that has no use for one of those may use its draw for something else.
    """

    item: int
    agent: int
    other_item: int
    other_agent: int
    factor: float
    item_draw: float
    agent_draw: float


Move = Callable[[Floats, Pick], None]
_Switch = Callable[[int, Floats, Pick], None]


@inner_kernel
def toggle(values: Floats, pick: Pick) -> None:
    """Turn a value to zero, or a zero to something near a neighbouring value."""
    if values[pick.item, pick.agent] > 0:
        values[pick.item, pick.agent] = 0.0
    else:
        same_item = pick.item_draw < _FROM_SAME_ITEM
        near = _neighbour(values, pick.item, pick.agent, pick.other_agent, same_item)
        values[pick.item, pick.agent] = near * pick.factor


@inner_kernel
def scale_value(values: Floats, pick: Pick) -> None:
    """Scale one positive value."""
    values[pick.item, _interested_agent(values, pick)] *= pick.factor


@inner_kernel
def scale_equals(values: Floats, pick: Pick) -> None:
    """Scale the values of one item that are nearly equal, so that they stay so."""
    value = values[pick.item, _interested_agent(values, pick)]
    for agent in range(values.shape[1]):
        if abs(values[pick.item, agent] - value) <= _NEARLY_EQUAL * value:
            values[pick.item, agent] *= pick.factor


@inner_kernel
def scale_item(values: Floats, pick: Pick) -> None:
    """Scale all the values of one item."""
    _scale_items(values, pick.item, pick.item + 1, pick.factor)


@inner_kernel
def scale_agent(values: Floats, pick: Pick) -> None:
    """Scale all the values of one agent."""
    for item in range(len(values)):
        values[item, pick.agent] *= pick.factor


@inner_kernel
def scale_prefix(values: Floats, pick: Pick) -> None:
    """Scale all the items up to one."""
    _scale_items(values, 0, pick.item + 1, pick.factor)


@inner_kernel
def scale_run(values: Floats, pick: Pick) -> None:
    """Scale one agent's values for a run of items."""
    first = 0 if pick.agent_draw < _FROM_FIRST_ITEM else min(pick.item, pick.other_item)
    for item in range(first, pick.item + 1):
        values[item, pick.agent] *= pick.factor


@inner_kernel
def tilt(values: Floats, pick: Pick) -> None:
    """Change the rate at which the items up to one grow."""
    length = pick.item + 1
    for last in range(length):
        _scale_items(values, 0, last + 1, pick.factor ** (1 / math.sqrt(length)))


@inner_kernel
def copy_value(values: Floats, pick: Pick) -> None:
    """Give another agent the same value for an item."""
    values[pick.item, pick.other_agent] = values[pick.item, _interested_agent(values, pick)]


@inner_kernel
def transfer(values: Floats, pick: Pick) -> None:
    """Move a part of an agent's value to another item, which keeps its total."""
    agent = _interested_agent(values, pick)
    moved = values[pick.item, agent] * (1 - min(pick.factor, 1 / pick.factor))
    values[pick.item, agent] -= moved
    values[pick.other_item, agent] += moved


@inner_kernel
def move_item(values: Floats, pick: Pick) -> None:
    """Let an item arrive at another time."""
    _reorder(values, pick.item, pick.other_item)


@inner_kernel
def split_item(values: Floats, pick: Pick) -> None:
    """Split an item in two. Another makes room, by merging with the one after it."""
    items, agents = values.shape
    item = pick.item
    victim = pick.other_item
    if victim == item:
        return
    part = 1 / 2
    if pick.agent_draw >= _EVEN_SPLIT:
        part = 10 ** (_SPLIT_DECADES * (_EVEN_SPLIT - pick.agent_draw)) / 2
    for agent in range(agents):
        values[min(victim + 1, items - 1), agent] += values[victim, agent]
        values[victim, agent] = values[item, agent] * (1 - part)
        values[item, agent] *= part
    _reorder(values, victim, item if victim < item else item + 1)


@inner_kernel
def duplicate_item(values: Floats, pick: Pick) -> None:
    """Follow an item by a copy of itself, and drop another to make room."""
    item = pick.item
    victim = pick.other_item
    if victim == item:
        return
    for agent in range(values.shape[1]):
        values[victim, agent] = values[item, agent]
    _reorder(values, victim, item if victim < item else item + 1)


@inner_kernel
def swap_suffix(values: Floats, pick: Pick) -> None:
    """Let two agents trade their futures, from one item on."""
    for item in range(pick.item, len(values)):
        _swap_agents(values, item, pick.agent, pick.other_agent)


@inner_kernel
def copy_prefix(values: Floats, pick: Pick) -> None:
    """Give another agent the same past, so that a rule cannot tell the two apart."""
    for item in range(pick.item + 1):
        values[item, pick.other_agent] = values[item, pick.agent]


@inner_kernel
def isolate(values: Floats, pick: Pick) -> None:
    """Leave an item to one agent alone."""
    kept = _neighbour(values, pick.item, pick.agent, pick.agent, True)
    _scale_items(values, pick.item, pick.item + 1, 0.0)
    values[pick.item, pick.agent] = kept


@inner_kernel
def round_ratio(values: Floats, pick: Pick) -> None:
    """Put a value just beside a round ratio to the item's largest, where rules have thresholds."""
    values[pick.item, pick.agent] = 0.0
    largest = 0.0
    for agent in range(values.shape[1]):
        largest = max(largest, values[pick.item, agent])
    ratio = 2.0 ** (int(_ROUND_RATIOS * pick.item_draw) + _LEAST_ROUND_POWER)
    miss = math.copysign(10 ** (-1 - _MISS_DECADES * pick.agent_draw), pick.factor - 1)
    values[pick.item, pick.agent] = largest * ratio * (1 + miss)


@inner_kernel
def trade_items(values: Floats, pick: Pick) -> None:
    """Scale two items so that one agent keeps its value for the pair."""
    item = pick.item
    other = pick.other_item if pick.agent_draw < _DISTANT_TRADE else (item + 1) % len(values)
    moved = values[item, pick.agent] * (pick.factor - 1)
    available = values[other, pick.agent]
    if item != other and moved < available and available > 0:
        _scale_items(values, other, other + 1, 1 - moved / available)
        _scale_items(values, item, item + 1, pick.factor)


@inner_kernel
def swap_values(values: Floats, pick: Pick) -> None:
    """Let two agents trade their values for one item."""
    _swap_agents(values, pick.item, pick.agent, pick.other_agent)


# Each move has whole-number odds. A change here changes what a seed finds.
MOVES: dict[Move, int] = {
    toggle: 5,
    scale_value: 9,
    scale_equals: 4,
    scale_item: 4,
    scale_agent: 1,
    scale_prefix: 2,
    scale_run: 3,
    tilt: 1,
    copy_value: 4,
    transfer: 2,
    move_item: 2,
    split_item: 2,
    duplicate_item: 1,
    swap_suffix: 2,
    copy_prefix: 1,
    isolate: 1,
    round_ratio: 10,
    trade_items: 2,
    swap_values: 2,
}


def _inlined(switch: _Switch) -> _Switch:
    """Return `switch` for pasting into its caller. Compiling each branch apart takes seconds."""
    return cast(_Switch, numba.njit(switch, inline="always"))


def _switch(moves: Sequence[Move]) -> _Switch:
    """Return a kernel that makes the move of a given number.

    Numba can neither cache nor inline a call through a table of functions. So the table becomes
    nested branches, each of which chooses between two halves of it.
    """
    if len(moves) == 1:
        move = moves[0]

        def make_move(number: int, values: Floats, pick: Pick) -> None:
            move(values, pick)

        return _inlined(make_move)

    half = len(moves) // 2
    first_half = _switch(moves[:half])
    second_half = _switch(moves[half:])

    def choose_half(number: int, values: Floats, pick: Pick) -> None:
        if number < half:
            first_half(number, values, pick)
        else:
            second_half(number - half, values, pick)

    return _inlined(choose_half)


_make_move = _switch(list(MOVES))
_WHEEL = np.repeat(np.arange(len(MOVES)), list(MOVES.values()))


def mutate(parents: Floats, chosen: Ints, decades: float, rng: np.random.Generator) -> Floats:
    """Return a child of each of `parents[chosen]`, made by one to three moves.

    Factors are log-normal, with a width that is itself drawn across `decades`.
    """
    draws = rng.random((len(chosen), _MOST_MOVES, _RESTORE + 1))
    normals = rng.standard_normal((len(chosen), _MOST_MOVES))
    return _mutate(parents, chosen, draws, normals, decades, _WHEEL)


@kernel
def _mutate(
    parents: Floats, chosen: Ints, draws: Floats, normals: Floats, decades: float, wheel: Ints
) -> Floats:
    _, items, agents = parents.shape
    children = np.empty((len(chosen), items, agents))
    for b in range(len(chosen)):
        child = children[b]
        parent = parents[chosen[b]]
        for t in range(items):
            for i in range(agents):
                child[t, i] = parent[t, i]
        for step in range(_MOST_MOVES):
            draw = draws[b, step]
            narrowing = math.exp(-_LN_10 * decades * draw[_WIDTH])
            agent = int(draw[_AGENT] * agents)
            pick = Pick(
                item=int(draw[_ITEM] * items),
                agent=agent,
                other_item=int(draw[_OTHER_ITEM] * items),
                other_agent=(agent + 1 + int(draw[_OTHER_AGENT] * (agents - 1))) % agents,
                factor=math.exp(normals[b, step] * _WIDEST * narrowing),
                item_draw=draw[_OTHER_ITEM],
                agent_draw=draw[_OTHER_AGENT],
            )
            _make_move(wheel[int(draw[_WHICH] * len(wheel))], child, pick)
            if draw[_GO_ON] > _ANOTHER_MOVE:
                break
        if draws[b, 0, _RESTORE] < _RESTORE_CHANCE:
            _restore_totals(child, parent, draws[b, 1, _RESTORE] < _INTO_LAST_CHANCE)
    return children


@inner_kernel
def _interested_agent(values: Floats, pick: Pick) -> int:
    """Return the picked agent, or the next who values the item, for moves that a zero wastes."""
    agents = values.shape[1]
    agent = pick.agent
    for _ in range(agents):
        if values[pick.item, agent] > 0:
            break
        agent = (agent + 1) % agents
    return agent


@inner_kernel
def _neighbour(values: Floats, item: int, agent: int, rival: int, same_item: bool) -> float:
    """Return a positive value to start from: one of the same item, or the agent's latest."""
    items, agents = values.shape
    for k in range(agents if same_item else 0):
        if values[item, (rival + k) % agents] > 0:
            return values[item, (rival + k) % agents]
    for k in range(items):
        if values[(item - k + items) % items, agent] > 0:
            return values[(item - k + items) % items, agent]
    return 1.0


@inner_kernel
def _scale_items(values: Floats, first: int, end: int, factor: float) -> None:
    for t in range(first, end):
        for i in range(values.shape[1]):
            values[t, i] *= factor


@inner_kernel
def _swap_agents(values: Floats, item: int, one: int, other: int) -> None:
    values[item, one], values[item, other] = values[item, other], values[item, one]


@inner_kernel
def _reorder(values: Floats, source: int, target: int) -> None:
    step = 1 if target > source else -1
    for t in range(source, target, step):
        for i in range(values.shape[1]):
            values[t, i], values[t + step, i] = values[t + step, i], values[t, i]


@inner_kernel
def _restore_totals(child: Floats, parent: Floats, into_last: bool) -> None:
    """Let one value of each agent absorb the change in its total, so the rest need no rescaling."""
    items, agents = child.shape
    for i in range(agents):
        change = 0.0
        absorber = 0
        for t in range(items):
            change += child[t, i] - parent[t, i]
            if child[t, i] > (0 if into_last else child[absorber, i]):
                absorber = t
        if change < child[absorber, i]:
            child[absorber, i] -= change
