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
_OUT = -1.5
_IN = -0.7
_LAST = 2.0
_WAITING = -4.0

# `in_step`.
_EARLY_OUT_CHANCE = 0.3  # some may be out from the start, so that the others' number has divisors
_MOST_EARLY_OUT = 4  # one agent in this many
_ODDS_OFFSET = 1.8  # puts the peak of the odds at dropping a quarter, which is the best part
_ONE_PART_CHANCE = 0.85  # that a round drops only one of its equal parts
_STAKE_GROWTH = (1.8, 2.8)  # those who are in value each round this much more than the last
_FIRST_STAKE = 0.4  # of the later ones together, since all are still in for it

# `staircase`.
_STAIR = 12.0  # in log value, so that all earlier items together are negligible
_HIGHEST = 90.0  # below the limit of the ascent
_EAGERNESS = (-2, 1)  # the power of the number of parts in its odds: from halves to single agents
_ONE_STAIR_CHANCE = 0.7  # that a stair drops only one of its equal parts

# `in_turn`.
_FIRST_LOGIT = -1.3  # the first item takes about a fifth of the room
_FIRST_LOGIT_SPREAD = 0.7
_FIRST_DROP_CHANCE = 0.5  # after the first item, a group may only split
_DROP_CHANCE = 0.9  # later, nearly every item costs its group a member
_MOST_EXTRA_DROPS = 3  # one member in this many may go too,
_EXTRA_DROP_CHANCE = 0.25  # each with this chance
_LEAST_GROUP = 2  # after a split, so that each half still has someone to drop
_STABLE_SIZE = 2.5  # a group stays whole with this chance over its size, so large ones split
_IN_ORDER_CHANCE = 0.7  # that the group which has waited longest is next
_FINISHING = 3  # over a group's size squared, the chance that an item is its last


def in_step(agents: int, items: int, most_instances: int, rng: np.random.Generator) -> Node:
    """Return a tree whose groups are alike and play together, which takes few instances."""
    out = 0
    if rng.random() < _EARLY_OUT_CHANCE:
        out = int(rng.integers(agents // _MOST_EARLY_OUT + 1))
    groups = 1
    rounds = [(out, groups)]
    while True:
        size = (agents - out) // groups
        room = (items - sum(count for _, count in rounds)) // groups
        ways = np.array([turns for turns in _divisors(size)[1:] if turns <= most_instances])
        if not (room and len(ways)):
            break
        odds = (ways - _ODDS_OFFSET) / ways**2
        turns = int(rng.choice(ways, p=odds / odds.sum()))
        kept = size - size // turns * min(rng.geometric(_ONE_PART_CHANCE), turns // 2)
        out = agents - groups * kept
        most_instances //= turns
        groups *= int(rng.choice([parts for parts in _divisors(kept) if parts <= room]))
        rounds.append((out, groups))
    # Those who are in value each round more than the last, and the others all items alike.
    stakes = rng.uniform(*_STAKE_GROWTH) ** np.arange(len(rounds))
    stakes[0] = _FIRST_STAKE * stakes[1:].sum() or 1.0
    nodes = []
    for number, (out, groups) in enumerate(rounds):
        later_stakes = stakes[number + 1 :].sum()
        later_items = sum(count for _, count in rounds[number + 1 :])
        logits = np.full(agents, np.log(stakes[number] / (later_stakes or 1.0)))
        logits[:out] = np.log(groups / (later_items or 1))
        nodes.append(Node(logits, cuts={out}, copies=groups, sharing=frozenset(range(out))))
    return _chained(nodes)


def staircase(agents: int, items: int, most_instances: int, rng: np.random.Generator) -> Node:
    """Return a tree for values with no limit, in which each item dwarfs the one before."""
    outs = [0]
    eagerness = rng.uniform(*_EAGERNESS)
    while len(outs) < items:
        size = agents - outs[-1]
        ways = np.array([turns for turns in _divisors(size)[1:] if turns <= most_instances])
        if not len(ways):
            break
        turns = int(rng.choice(ways, p=ways**eagerness / (ways**eagerness).sum()))
        outs.append(outs[-1] + size // turns * min(rng.geometric(_ONE_STAIR_CHANCE), turns - 1))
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
    """Return a tree whose groups may differ, and in which each item is for one group."""
    nodes = [Node(np.full(agents, rng.normal(_FIRST_LOGIT, _FIRST_LOGIT_SPREAD)))]
    groups = [_Group(0, agents)]
    is_out = np.zeros(agents, dtype=bool)
    while groups:
        cuts = set()
        for group in [group for group in groups if group.is_due and group.size > 1]:
            if rng.random() < (_DROP_CHANCE if len(nodes) > 1 else _FIRST_DROP_CHANCE):
                extra = rng.binomial(group.size // _MOST_EXTRA_DROPS, _EXTRA_DROP_CHANCE)
                cut = group.first + 1 + int(extra)
                is_out[group.first : cut] = True
                group.first = cut
                group.is_due = False
                cuts.add(cut)
            spare = group.size - 2 * _LEAST_GROUP
            if spare >= 0 and rng.random() < 1 - _STABLE_SIZE / group.size:
                cut = group.first + _LEAST_GROUP + int(rng.binomial(spare, 1 / 2))
                groups.append(_Group(cut, group.end, is_due=False))
                group.end = cut
                group.is_due = False
                cuts.add(cut)
        group = groups.pop(0 if rng.random() < _IN_ORDER_CHANCE else rng.integers(len(groups)))
        group.is_due = True
        is_last = rng.random() < _FINISHING / group.size**2
        if not is_last:
            groups.append(group)
        logits = np.where(is_out, _OUT, _WAITING)
        logits[group.first : group.end] = _LAST if is_last else _IN
        sharing = frozenset(np.flatnonzero(is_out).tolist())
        nodes.append(Node(logits, cuts, copies=group.size if is_last else 1, sharing=sharing))
    return _chained(nodes)


def _chained(nodes: list[Node]) -> Node:
    for node, child in itertools.pairwise(nodes):
        node.children.append(child)
    return nodes[0]


def _divisors(number: int) -> list[int]:
    return [divisor for divisor in range(1, number + 1) if number % divisor == 0]
