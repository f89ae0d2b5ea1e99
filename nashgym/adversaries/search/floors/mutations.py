"""Random trees, and random changes to a tree's shape."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from nashgym.adversaries.search.floors.tree import Node, Tree

Choice = TypeVar("Choice")

_SURE = 4.0  # a logit beyond this is pulled back when its node changes, so that it can move again


class Mutator:
    """`is_bounded` means that a logit gives a part of the room, and not a value's logarithm."""

    def __init__(
        self, agents: int, fixed: frozenset[int], is_bounded: bool, rng: np.random.Generator
    ) -> None:
        self.agents, self.fixed, self.is_bounded, self.rng = agents, fixed, is_bounded, rng

    def random(self, length: int) -> Tree:
        """A path that tells the agents apart within a few items. It may fork."""
        rng, width = self.rng, 1.5 if self.is_bounded else self.rng.uniform(1, 5)
        nodes = [Node(self._noise(width) - 1) for _ in range(length)]
        for node, child in itertools.pairwise(nodes):
            node.children.append(child)
        tree, telling = Tree(nodes[0], self.fixed), nodes[1 : 1 + rng.integers(1, 5)] or nodes
        for _ in range(rng.integers(1, 2 * min(self.agents, 8))):
            self._cut(tree, self._pick(telling), 0.0)
            tree = Tree(nodes[0], self.fixed)
        for node in nodes[1:]:
            node.logits -= 4 * (self._noise(1.0) > 0.5)
        while rng.random() < 0.3:
            self._branch(tree, self._pick(tree.nodes))
            tree = Tree(nodes[0], self.fixed)
        return tree

    def varied(self, tree: Tree) -> Tree:
        moves: tuple[Callable[[Tree, Node], None], ...] = (
            self._cut, self._cut, self._join, self._shift_cuts, self._insert, self._insert,
            self._remove, self._relocate, self._branch, self._prune, self._deal, self._redraw,
            self._shake, self._rewind, self._hint, self._hint, self._regrow, self._share,
        )  # fmt: skip
        tree = Tree(tree.root.clone(), self.fixed)
        for _ in range(self.rng.geometric(0.55)):
            self._pick(moves)(tree, self._pick(tree.nodes))
            tree = Tree(tree.root, self.fixed)
        return tree

    def _cut(self, tree: Tree, node: Node, width: float = 1.0) -> None:
        classes = [(a, b) for a, b in itertools.pairwise(tree.edges[node]) if b - a > 1]
        if not classes:
            return
        first, end = self._pick(classes)
        size = end - first
        steps = [step for step in range(1, size) if size % step == 0]
        step = self._pick(steps[-3:] if self.rng.random() < 0.7 else steps)
        cuts = range(first + step, end, step)
        node.cuts |= {*cuts} if self.rng.random() < 0.3 else {self._pick(cuts)}
        for below in node:
            self._loosen(below, width, first, end)

    def _join(self, tree: Tree, _: Node) -> None:
        if cut := [node for node in tree.nodes if node.cuts]:
            node = self._pick(cut)
            node.cuts.remove(self._pick(sorted(node.cuts)))

    def _shift_cuts(self, tree: Tree, _: Node) -> None:
        """One item earlier or later."""
        if cut := [node for node in tree.nodes[1:] if node.cuts]:
            node = self._pick(cut)
            moved = node.cuts.copy() if self.rng.random() < 0.5 else {self._pick(sorted(node.cuts))}
            node.cuts -= moved
            for other in [tree.parent[node]] if self.rng.random() < 0.5 else node.children:
                other.cuts |= moved
                self._loosen(other, 1.0)

    def _insert(self, tree: Tree, node: Node) -> None:
        """A new item after this one."""
        logits = self._noise(2.0) + (-1 if self.is_bounded else node.logits)
        node.children = [Node(logits, set(), 1, node.children, node.chance)]
        self._loosen(node, 0.5)

    def _hint(self, tree: Tree, _: Node) -> None:
        """Divide an item in two. The second tells a part of what the next did, by a slight tilt."""
        if not (cut := [node for node in tree.nodes[1:] if node.cuts]):
            return
        node = self._pick(cut)
        before = tree.parent[node]
        told = {cut for cut in node.cuts if self.rng.random() < 0.3}
        hint = Node(before.logits + self._noise(0.3) - 0.5, told, 1, [node])
        before.children[before.children.index(node)] = hint
        before.logits = np.minimum(before.logits, 2 if self.is_bounded else np.inf) - 1.5
        if not told:
            self._cut(Tree(tree.root, self.fixed), hint, 0.3)

    def _regrow(self, tree: Tree, node: Node) -> None:
        """A new random tree in place of what follows."""
        if node.children:
            length = max(len(path) - path.index(node) for path in tree.paths if node in path)
            grown = self.random(max(length + int(self.rng.integers(-1, 2)), 2)).root
            for each in grown:
                each.logits += 0 if self.is_bounded else self._pick(node.children).logits
            node.children = [grown] if self.rng.random() < 0.5 else grown.children

    def _remove(self, tree: Tree, node: Node) -> None:
        if node is not tree.root:
            parent = tree.parent[node]
            parent.children = [c for c in parent.children if c is not node] + node.children
            parent.chance = node.chance
            for child in node.children:
                child.cuts |= node.cuts

    def _relocate(self, tree: Tree, node: Node) -> None:
        self._remove(tree, node)
        for path in Tree(tree.root, self.fixed).paths:
            if node is not tree.root and tree.parent[node] in path:
                self._insert(tree, self._pick(path))
                return

    def _branch(self, tree: Tree, node: Node) -> None:
        """Another way to go on from the item before: a variant of this one, or an early end."""
        if node is tree.root:
            return
        twin = node.clone()
        if self.rng.random() < 0.3:
            twin.children = []
        for each in twin:
            self._loosen(each, 2.0 if self.is_bounded else 6.0)
            each.chance *= 0.3
        tree.parent[node].children.append(twin)

    def _prune(self, tree: Tree, _: Node) -> None:
        if forks := [node for node in tree.nodes if len(node.children) > 1]:
            children = self._pick(forks).children
            children.remove(self._pick(children))

    def _deal(self, tree: Tree, node: Node) -> None:
        first, end = self._pick(list(itertools.pairwise(tree.edges[self._pick(tree.leaves)])))
        node.copies = math.gcd(end - first, int(self.rng.integers(1, end - first + 1)))
        self._loosen(node, 1.0)

    def _share(self, tree: Tree, _: Node) -> None:
        """A class goes from dealing a node's copies to sharing them, or back."""
        if several := [node for node in tree.nodes if node.copies > 1]:
            node = self._pick(several)
            node.sharing ^= {self._pick(tree.edges[node][:-1])}
            self._loosen(node, 0.5)

    def _redraw(self, tree: Tree, node: Node) -> None:
        self._loosen(node, 3.0)

    def _rewind(self, tree: Tree, node: Node) -> None:
        """The first items take far more of the room, or far less."""
        for early in next(path for path in tree.paths if node in path)[: self.rng.integers(1, 4)]:
            self._loosen(early, 0.3)
            early.logits += self.rng.normal(0, 1.5)

    def _shake(self, tree: Tree, node: Node) -> None:
        """One class, from this item on."""
        first, end = self._pick(list(itertools.pairwise(tree.edges[node])))
        for below in node:
            self._loosen(below, 2.5, first, end)

    def _loosen(self, node: Node, width: float, first: int = 0, end: int | None = None) -> None:
        logits = node.logits.clip(-_SURE, _SURE) if self.is_bounded else node.logits
        node.logits[first:end] = (logits + self._noise(width))[first:end]

    def _noise(self, width: float) -> np.ndarray:
        """Constant on runs of agents, or a large class would average it away."""
        run = 2 ** int(self.rng.integers(max(self.agents.bit_length() - 2, 1)))
        return self.rng.normal(0, width, self.agents).repeat(run)[: self.agents]

    def _pick(self, choices: Sequence[Choice]) -> Choice:
        return choices[int(self.rng.integers(len(choices)))]
