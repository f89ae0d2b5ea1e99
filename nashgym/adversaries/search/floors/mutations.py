"""Random trees, and random changes to a tree's shape."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from nashgym.adversaries.search.floors.tree import Node, Tree

Choice = TypeVar("Choice")

_SURE = 4.0  # a logit beyond this is pulled back when its node changes, so that it can move again

# Noise in logits. The next climb undoes a slight one, and a strong one sends it to another peak.
_SLIGHT = 0.3
_MILD = 0.5
_MODERATE = 1.0
_STRONG = 2.0
_SHAKE = 2.5
_REDRAW = 3.0
_REWIND = 1.5
_UNBOUNDED_BRANCH = 6.0  # where logits are logarithms, a branch must differ by decades

# A random tree.
_BOUNDED_WIDTH = 1.5
_UNBOUNDED_WIDTHS = (1, 5)  # no one scale suits every game
_NEW_LOGIT = -1  # a new item takes about a quarter of the room, and leaves some for the next
_TELLING_ITEMS = (1, 5)  # agents must be told apart early for the rest to matter
_MOST_CUT_AGENTS = 8  # up to twice this many cuts; more make too many instances
_MUTED_ABOVE = 0.5  # in standard deviations, so about a third of the values start near zero
_MUTING = 4
_FORK_CHANCE = 0.3  # for each further branch, so most trees are one path

_LAST_MOVE = 0.55  # the chance to stop after each move, so a child has about two
_COARSE_CUT_CHANCE = 0.7  # a cut into a few large parts makes few instances
_COARSE_STEPS = 3
_ALL_CUTS_CHANCE = 0.3  # otherwise a class is cut only once
_HINTED_CHANCE = 0.3  # for each cut, that a hint gives it away
_HINT_DROP = 0.5  # the two halves of a divided item each take less room than it did
_DIVIDED_DROP = 1.5
_DIVIDED_MOST = 2  # an item that took all of the room must leave some for the hint
_EARLY_END_CHANCE = 0.3
_BRANCH_CHANCE = 0.3  # of the original's, so that a new branch disturbs the floor little
_REWOUND_ITEMS = (1, 4)  # the first three at the most, which decide the room for all the others


class Mutator:
    """`is_bounded` means that a logit gives a part of the room, and not a value's logarithm."""

    def __init__(
        self, agents: int, fixed: frozenset[int], is_bounded: bool, rng: np.random.Generator
    ) -> None:
        self.agents = agents
        self.fixed = fixed
        self.is_bounded = is_bounded
        self.rng = rng
        odds: dict[Callable[[Tree, Node], None], int] = {
            self._cut: 2,
            self._join: 1,
            self._shift_cuts: 1,
            self._insert: 2,
            self._remove: 1,
            self._relocate: 1,
            self._branch: 1,
            self._prune: 1,
            self._deal: 1,
            self._redraw: 1,
            self._shake: 1,
            self._rewind: 1,
            self._hint: 2,
            self._regrow: 1,
            self._share: 1,
        }
        self._wheel = [move for move, count in odds.items() for _ in range(count)]

    def random(self, length: int) -> Tree:
        """Return a path that tells the agents apart within a few items. It may fork."""
        rng = self.rng
        width = _BOUNDED_WIDTH if self.is_bounded else rng.uniform(*_UNBOUNDED_WIDTHS)
        nodes = [Node(self._noise(width) + _NEW_LOGIT) for _ in range(length)]
        for node, child in itertools.pairwise(nodes):
            node.children.append(child)
        tree = Tree(nodes[0], self.fixed)
        telling = nodes[1 : 1 + rng.integers(*_TELLING_ITEMS)] or nodes
        for _ in range(rng.integers(1, 2 * min(self.agents, _MOST_CUT_AGENTS))):
            self._cut(tree, self._pick(telling), width=0.0)
            tree = Tree(nodes[0], self.fixed)
        for node in nodes[1:]:
            node.logits -= _MUTING * (self._noise(1.0) > _MUTED_ABOVE)
        while rng.random() < _FORK_CHANCE:
            self._branch(tree, self._pick(tree.nodes))
            tree = Tree(nodes[0], self.fixed)
        return tree

    def varied(self, tree: Tree) -> Tree:
        """Return a copy of `tree` after a few random moves."""
        tree = Tree(tree.root.clone(), self.fixed)
        for _ in range(self.rng.geometric(_LAST_MOVE)):
            self._pick(self._wheel)(tree, self._pick(tree.nodes))
            tree = Tree(tree.root, self.fixed)
        return tree

    def _cut(self, tree: Tree, node: Node, width: float = _MODERATE) -> None:
        """Split a class at this item."""
        classes = [(a, b) for a, b in itertools.pairwise(tree.edges[node]) if b - a > 1]
        if not classes:
            return
        first, end = self._pick(classes)
        size = end - first
        steps = [step for step in range(1, size) if size % step == 0]
        step = self._pick(
            steps[-_COARSE_STEPS:] if self.rng.random() < _COARSE_CUT_CHANCE else steps
        )
        cuts = range(first + step, end, step)
        node.cuts |= {*cuts} if self.rng.random() < _ALL_CUTS_CHANCE else {self._pick(cuts)}
        for below in node:
            self._loosen(below, width, first, end)

    def _join(self, tree: Tree, _: Node) -> None:
        """Undo one cut."""
        if cut := [node for node in tree.nodes if node.cuts]:
            node = self._pick(cut)
            node.cuts.remove(self._pick(sorted(node.cuts)))

    def _shift_cuts(self, tree: Tree, _: Node) -> None:
        """Move cuts one item earlier or later."""
        if cut := [node for node in tree.nodes[1:] if node.cuts]:
            node = self._pick(cut)
            moved = node.cuts.copy() if self._toss() else {self._pick(sorted(node.cuts))}
            node.cuts -= moved
            for other in [tree.parent[node]] if self._toss() else node.children:
                other.cuts |= moved
                self._loosen(other, _MODERATE)

    def _insert(self, tree: Tree, node: Node) -> None:
        """Add an item after this one."""
        logits = self._noise(_STRONG) + (_NEW_LOGIT if self.is_bounded else node.logits)
        node.children = [Node(logits, children=node.children, chance=node.chance)]
        self._loosen(node, _MILD)

    def _hint(self, tree: Tree, _: Node) -> None:
        """Divide an item in two. The second tells a part of what the next did, by a slight tilt."""
        if not (cut := [node for node in tree.nodes[1:] if node.cuts]):
            return
        node = self._pick(cut)
        before = tree.parent[node]
        told = {cut for cut in node.cuts if self.rng.random() < _HINTED_CHANCE}
        hint = Node(before.logits + self._noise(_SLIGHT) - _HINT_DROP, cuts=told, children=[node])
        before.children[before.children.index(node)] = hint
        most = _DIVIDED_MOST if self.is_bounded else np.inf
        before.logits = np.minimum(before.logits, most) - _DIVIDED_DROP
        if not told:
            self._cut(Tree(tree.root, self.fixed), hint, _SLIGHT)

    def _regrow(self, tree: Tree, node: Node) -> None:
        """Put a new random tree in place of what follows."""
        if node.children:
            length = max(len(path) - path.index(node) for path in tree.paths if node in path)
            grown = self.random(max(length + int(self.rng.integers(-1, 2)), 2)).root
            for each in grown:
                each.logits += 0 if self.is_bounded else self._pick(node.children).logits
            node.children = [grown] if self._toss() else grown.children

    def _remove(self, tree: Tree, node: Node) -> None:
        """Drop this item, and leave its cuts to those that follow."""
        if node is not tree.root:
            parent = tree.parent[node]
            parent.children = [c for c in parent.children if c is not node] + node.children
            parent.chance = node.chance
            for child in node.children:
                child.cuts |= node.cuts

    def _relocate(self, tree: Tree, node: Node) -> None:
        """Drop this item, and add one elsewhere on its path."""
        self._remove(tree, node)
        for path in Tree(tree.root, self.fixed).paths:
            if node is not tree.root and tree.parent[node] in path:
                self._insert(tree, self._pick(path))
                return

    def _branch(self, tree: Tree, node: Node) -> None:
        """Add a way to go on from the item before: a variant of this one, or an early end."""
        if node is tree.root:
            return
        twin = node.clone()
        if self.rng.random() < _EARLY_END_CHANCE:
            twin.children = []
        for each in twin:
            self._loosen(each, _STRONG if self.is_bounded else _UNBOUNDED_BRANCH)
            each.chance *= _BRANCH_CHANCE
        tree.parent[node].children.append(twin)

    def _prune(self, tree: Tree, _: Node) -> None:
        """Drop one branch of a fork."""
        if forks := [node for node in tree.nodes if len(node.children) > 1]:
            children = self._pick(forks).children
            children.remove(self._pick(children))

    def _deal(self, tree: Tree, node: Node) -> None:
        """Change the number of copies of this item."""
        first, end = self._pick(list(itertools.pairwise(tree.edges[self._pick(tree.leaves)])))
        node.copies = math.gcd(end - first, int(self.rng.integers(1, end - first + 1)))
        self._loosen(node, _MODERATE)

    def _share(self, tree: Tree, _: Node) -> None:
        """Switch a class from dealing a node's copies to sharing them, or back."""
        if several := [node for node in tree.nodes if node.copies > 1]:
            node = self._pick(several)
            node.sharing ^= {self._pick(tree.edges[node][:-1])}
            self._loosen(node, _MILD)

    def _redraw(self, tree: Tree, node: Node) -> None:
        """Give this item nearly new values."""
        self._loosen(node, _REDRAW)

    def _rewind(self, tree: Tree, node: Node) -> None:
        """Let the first items take far more of the room, or far less."""
        path = next(path for path in tree.paths if node in path)
        for early in path[: self.rng.integers(*_REWOUND_ITEMS)]:
            self._loosen(early, _SLIGHT)
            early.logits += self.rng.normal(0, _REWIND)

    def _shake(self, tree: Tree, node: Node) -> None:
        """Shake the values of one class, from this item on."""
        first, end = self._pick(list(itertools.pairwise(tree.edges[node])))
        for below in node:
            self._loosen(below, _SHAKE, first, end)

    def _loosen(self, node: Node, width: float, first: int = 0, end: int | None = None) -> None:
        logits = node.logits.clip(-_SURE, _SURE) if self.is_bounded else node.logits
        node.logits[first:end] = (logits + self._noise(width))[first:end]

    def _noise(self, width: float) -> np.ndarray:
        """Return noise that is constant on runs of agents, or a large class would lose it."""
        run = 2 ** int(self.rng.integers(max(self.agents.bit_length() - 2, 1)))
        return self.rng.normal(0, width, self.agents).repeat(run)[: self.agents]

    def _toss(self) -> bool:
        return self.rng.random() < 1 / 2

    def _pick(self, choices: Sequence[Choice]) -> Choice:
        return choices[int(self.rng.integers(len(choices)))]
