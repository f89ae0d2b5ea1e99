"""Random trees in which agents drop out round by round, and nobody can tell who will be next.

An agent who is out values all later items alike, so it competes with everyone for little gain: it
should have been served before. Those who stay in fall into ever smaller groups, each with items
of its own.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.floors.tree import Node

# Logits to climb from: of an agent who is out, in, at its last item, or waiting for its turn.
_OUT, _IN, _LAST, _WAITING = -1.5, -0.7, 2.0, -4.0
_STAIR, _HIGHEST = 12.0, 90.0


def in_step(agents: int, items: int, most_instances: int, rng: np.random.Generator) -> Node:
    """All groups are alike and play each round together, which takes few instances."""
    # Some may be out from the start, so that the number of the others has divisors.
    out = int(rng.integers(agents // 4 + 1)) if rng.random() < 0.3 else 0
    rounds, groups = [(out, 1)], 1
    while True:
        size, room = (agents - out) // groups, (items - sum(g for _, g in rounds)) // groups
        ways = np.array([turns for turns in _divisors(size)[1:] if turns <= most_instances])
        if not (room and len(ways)):
            break
        odds = (ways - 1.8) / ways**2  # about a quarter is the best part to drop
        turns = int(rng.choice(ways, p=odds / odds.sum()))
        kept = size - size // turns * min(rng.geometric(0.85), turns // 2)
        out, most_instances = agents - groups * kept, most_instances // turns
        groups *= int(rng.choice([parts for parts in _divisors(kept) if parts <= room]))
        rounds.append((out, groups))
    # Those who are in value each round more than the last, and the others all items alike.
    stakes = rng.uniform(1.8, 2.8) ** np.arange(len(rounds))
    stakes[0] = 0.4 * stakes[1:].sum() or 1.0
    nodes = []
    for number, (out, groups) in enumerate(rounds):
        later = stakes[number + 1 :].sum(), sum(g for _, g in rounds[number + 1 :])
        logits = np.full(agents, np.log(stakes[number] / (later[0] or 1.0)))
        logits[:out] = np.log(groups / (later[1] or 1))
        nodes.append(Node(logits, {out}, groups, sharing=frozenset(range(out))))
    return _chained(nodes)


def staircase(agents: int, items: int, most_instances: int, rng: np.random.Generator) -> Node:
    """Where values have no limit, each item dwarfs the one before, and logits are logarithms."""
    outs, eagerness = [0], rng.uniform(-2, 1)
    while len(outs) < items:
        size = agents - outs[-1]
        ways = np.array([turns for turns in _divisors(size)[1:] if turns <= most_instances])
        if not len(ways):
            break
        turns = int(rng.choice(ways, p=ways**eagerness / (ways**eagerness).sum()))
        outs.append(outs[-1] + size // turns * min(rng.geometric(0.7), turns - 1))
        most_instances //= turns
    heights = np.arange(len(outs)) * min(_STAIR, _HIGHEST / len(outs))
    is_in = np.arange(agents) >= np.array(outs)[:, None]
    logits = np.where(is_in, heights[:, None], -_STAIR)
    return _chained([Node(row, {out}) for row, out in zip(logits, outs, strict=True)])


@dataclass(eq=False)
class _Group:
    first: int
    end: int
    is_due: bool = True  # it has had an item since it last changed

    @property
    def size(self) -> int:
        return self.end - self.first


def in_turn(agents: int, rng: np.random.Generator) -> Node:
    """Each item is for one group, mostly the one that has waited longest. Groups may differ."""
    nodes = [Node(np.full(agents, rng.normal(-1.3, 0.7)))]
    groups, is_out = [_Group(0, agents)], np.zeros(agents, dtype=bool)
    while groups:
        cuts = set()
        for group in [group for group in groups if group.is_due and group.size > 1]:
            if rng.random() < (0.9 if len(nodes) > 1 else 0.5):
                cut = group.first + 1 + int(rng.binomial(group.size // 3, 0.25))
                is_out[group.first : cut] = True
                group.first, group.is_due = cut, False
                cuts.add(cut)
            if group.size > 3 and rng.random() < 1 - 2.5 / group.size:
                cut = group.first + 2 + int(rng.binomial(group.size - 4, 0.5))
                groups.append(_Group(cut, group.end, False))
                group.end, group.is_due = cut, False
                cuts.add(cut)
        group = groups.pop(0 if rng.random() < 0.7 else rng.integers(len(groups)))
        group.is_due, is_last = True, rng.random() < 3 / group.size**2
        if not is_last:
            groups.append(group)
        logits = np.where(is_out, _OUT, _WAITING)
        logits[group.first : group.end] = _LAST if is_last else _IN
        sharing = frozenset(np.flatnonzero(is_out).tolist())
        nodes.append(Node(logits, cuts, group.size if is_last else 1, sharing=sharing))
    return _chained(nodes)


def _chained(nodes: list[Node]) -> Node:
    for node, child in itertools.pairwise(nodes):
        node.children.append(child)
    return nodes[0]


def _divisors(number: int) -> list[int]:
    return [divisor for divisor in range(1, number + 1) if number % divisor == 0]
