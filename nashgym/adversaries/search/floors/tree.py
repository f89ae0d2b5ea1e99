"""A lottery as a small tree, with its symmetry among agents left implicit.

Agents whom the allocator cannot yet tell apart form a class of neighbours, and value every item
alike. A node's `cuts` split classes. In the lottery, the members of each class that is split are
rotated at random there, so that each is as likely as any other to land in each part. So one path
of the tree stands for many instances.
"""

import copy
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Ints


@dataclass(eq=False)
class Node:
    """An item, or with several `copies` that many items.

    Each class deals the copies out among as many hands as its later cuts allow, and an agent
    values only those of its own hand. A class whose first agent is in `sharing` is one hand.
    """

    logits: Floats
    cuts: set[int] = field(default_factory=set)  # cut k parts agent k - 1 from agent k
    copies: int = 1
    children: list["Node"] = field(default_factory=list)
    chance: float = 1.0  # of a leaf
    sharing: frozenset[int] = frozenset()

    def __iter__(self) -> Iterator["Node"]:
        """Yield this node and all below it, each before its children."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += reversed(node.children)

    def clone(self) -> "Node":
        twins = {node: copy.copy(node) for node in self}
        for twin in twins.values():
            twin.logits = twin.logits.copy()
            twin.cuts = twin.cuts.copy()
            twin.children = [twins[child] for child in twin.children]
        return twins[self]


class Layout(NamedTuple):
    """A tree in arrays. Nodes are numbered as iteration meets them."""

    parents: Ints
    heads: Ints  # nodes × agents: the first agent of each one's class
    copies: Floats
    valued: Floats  # nodes × agents: how many of the copies it values
    later: Floats  # the fewest nodes that follow each node
    paths: Ints  # leaves × depth: nodes, and -1 past a path's end


class Tree:
    """`fixed` has the cuts between agents of different weights, which no rotation may cross."""

    def __init__(self, root: Node, fixed: frozenset[int]) -> None:
        self.root = root
        self.nodes = list(root)
        self.agents = len(root.logits)
        self.parent = {child: node for node in self.nodes for child in node.children}
        self.edges = {root: sorted({0, self.agents, *fixed, *root.cuts})}
        paths = {root: [root]}
        for node in self.nodes[1:]:
            self.edges[node] = sorted({*self.edges[self.parent[node]], *node.cuts})
            paths[node] = [*paths[self.parent[node]], node]
        self.leaves = [node for node in self.nodes if not node.children]
        self.paths = [paths[leaf] for leaf in self.leaves]
        self.turns = {node: self._turns(node) for node in self.nodes}

    @property
    def items(self) -> int:
        return max(sum(node.copies for node in path) for path in self.paths)

    @property
    def instances(self) -> int:
        return sum(math.prod(self.turns[node] for node in path) for path in self.paths)

    def layout(self) -> Layout:
        number = {node: index for index, node in enumerate(self.nodes)}
        heads = np.empty((len(self.nodes), self.agents), dtype=np.int64)
        for node, index in number.items():
            for first, end in itertools.pairwise(self.edges[node]):
                heads[index, first:end] = first
        paths = np.full((len(self.paths), max(map(len, self.paths))), -1)
        later = np.full(len(heads), np.inf)
        for row, path in zip(paths, self.paths, strict=True):
            row[: len(path)] = own = [number[node] for node in path]
            later[own] = np.minimum(later[own], np.arange(len(path))[::-1])
        parents = np.array([-1, *(number[self.parent[node]] for node in self.nodes[1:])])
        copies = np.array([node.copies for node in self.nodes], dtype=float)
        valued = copies[:, None] / [self._hands(node) for node in self.nodes]
        return Layout(
            parents=parents, heads=heads, copies=copies, valued=valued, later=later, paths=paths
        )

    def expanded(self, values: Floats, utilities: Floats, items: int) -> tuple[Floats, ...]:
        """Return each instance's probability, values and utilities, from those of the tree."""
        of_node = dict(zip(self.nodes, values, strict=True))
        agents = self.agents
        parts = []
        for path, leaf_utilities in zip(self.paths, utilities, strict=True):
            roles = np.arange(agents)[None]
            played = np.zeros((1, items, agents))
            item = 0
            for node in path:
                if self.turns[node] > 1:
                    roles = np.concatenate([rotation[roles] for rotation in self._rotations(node)])
                    played = np.tile(played, (self.turns[node], 1, 1))
                hands = self._hands(node)[roles]
                for dealt in range(node.copies):
                    played[:, item] = of_node[node][roles] * ((roles - dealt) % hands == 0)
                    item += 1
            chances = np.full(len(roles), path[-1].chance / len(roles))
            parts.append((chances, played, leaf_utilities[roles]))
        return tuple(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    def _hands(self, node: Node) -> Ints:
        """Return the hands of each agent's class. Every later part of it holds them equally."""
        hands = np.ones(self.agents, dtype=np.int64)
        if node.copies > 1:
            below = {cut for each in node for cut in each.cuts}
            for first, end in itertools.pairwise(self.edges[node]):
                if first not in node.sharing:
                    parts = (cut - first for cut in (*below, end) if first < cut <= end)
                    hands[first:end] = math.gcd(node.copies, *parts)
        return hands

    def _splits(self, node: Node) -> list[tuple[int, int, int]]:
        """Return the first agent, size and step of rotation of each class that `node` splits."""
        if node is self.root or not node.cuts:
            return []
        splits = []
        for first, end in itertools.pairwise(self.edges[self.parent[node]]):
            if inner := [cut - first for cut in node.cuts if first < cut < end]:
                splits.append((first, end - first, math.gcd(end - first, *inner)))
        return splits

    def _turns(self, node: Node) -> int:
        """Return the number of rotations. One serves all classes, which need no independence."""
        return math.lcm(*(size // step for _, size, step in self._splits(node)))

    def _rotations(self, node: Node) -> Iterator[Ints]:
        for turn in range(self.turns[node]):
            rotation = np.arange(self.agents)
            for first, size, step in self._splits(node):
                rotation[first : first + size] = first + (np.arange(size) + turn * step) % size
            yield rotation
