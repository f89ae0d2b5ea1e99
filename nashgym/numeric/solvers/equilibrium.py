"""The exact optimum of the Eisenberg-Gale program, for deciding impartiality.

It walks from forest to forest of who buys what, and stops only where the market clears exactly:
no share is negative, every budget is spent, and nobody outbids a price.
"""

from collections import defaultdict

from nashgym.numeric.meter import TooLongError
from nashgym.numeric.rationals import ONE, ZERO, Rational, Row, Rows

Pair = tuple[int, int]  # item, agent

_MOST_BIDS = 100_000_000


def equilibrium(worth: Rows, budgets: Row, guess: Row) -> Rows:
    """Return the optimal shares. `guess` has multipliers, and affects only the time."""
    pairs = [(t, i) for t, row in enumerate(worth) for i, value in enumerate(row) if value]
    shares = _first_forest(worth, guess)
    for _ in range(min(_MOST_BIDS // len(pairs), 1000 + 100 * len(pairs))):
        forest = _Forest(worth, budgets, list(shares))
        targets = forest.shares()
        blocked = [(x / (x - targets[p]), p) for p, x in shares.items() if targets[p] < 0]
        if blocked:
            step, leaving = min(blocked)
            shares = {p: x + step * (targets[p] - x) for p, x in shares.items() if p != leaving}
            continue
        shares = targets
        excess, entering = max((forest.excess(pair), pair) for pair in pairs)
        if excess <= 0:
            agents = range(len(budgets))
            return [[shares.get((t, i), ZERO) for i in agents] for t in range(len(worth))]
        _enter(shares, entering, forest)
    raise TooLongError("the exact equilibrium takes too long; verify a shorter instance")


def _first_forest(worth: Rows, guess: Row) -> dict[Pair, Rational]:
    shares = {}
    prices = {}
    for t, row in enumerate(worth):
        price, winner = max((guess[i] * value, i) for i, value in enumerate(row))
        if price:
            shares[t, winner], prices[t] = ONE, price
    for i in set(range(len(guess))) - {winner for _, winner in shares}:
        shares[max((worth[t][i] / price, t) for t, price in prices.items())[1], i] = ZERO
    return shares


class _Forest:
    """Multipliers and prices at which bids tie along every edge. Item t is node N + t."""

    def __init__(self, worth: Rows, budgets: Row, edges: list[Pair]) -> None:
        self.worth = worth
        self.budgets = budgets
        self.agents = len(budgets)
        self.level: dict[int, Rational] = {}
        self.parent: dict[int, tuple[int, Pair]] = {}
        links = defaultdict(list)
        for t, i in edges:
            links[i].append((self.agents + t, (t, i)))
            links[self.agents + t].append((i, (t, i)))
        for root in range(self.agents):
            if root not in self.level:
                self._grow(root, links)

    def _grow(self, root: int, links: dict[int, list[tuple[int, Pair]]]) -> None:
        tree = [root]
        level = self.level
        level[root] = ONE
        for node in tree:
            for child, (t, i) in links[node]:
                if child not in level:
                    value = self.worth[t][i]
                    level[child] = level[node] / value if child == i else level[node] * value
                    self.parent[child] = node, (t, i)
                    tree.append(child)
        money = sum(self.budgets[node] for node in tree if node < self.agents)
        scale = money / sum(level[node] for node in tree if node >= self.agents)
        for node in tree:
            level[node] *= scale

    def price(self, pair: Pair) -> Rational:
        return self.level[self.agents + pair[0]]

    def excess(self, pair: Pair) -> Rational:
        return self.level[pair[1]] * self.worth[pair[0]][pair[1]] - self.price(pair)

    def shares(self) -> dict[Pair, Rational]:
        """Return the shares, perhaps negative, that spend every budget and sell every item."""
        cash = {n: self.budgets[n] if n < self.agents else -p for n, p in self.level.items()}
        shares = {}
        for node, (parent, pair) in reversed(self.parent.items()):
            shares[pair] = (cash[node] if node < self.agents else -cash[node]) / self.price(pair)
            cash[parent] += cash[node]
        return shares

    def to_root(self, node: int) -> tuple[int, list[Pair]]:
        path = []
        while node in self.parent:
            node, pair = self.parent[node]
            path.append(pair)
        return node, path


def _enter(shares: dict[Pair, Rational], pair: Pair, forest: _Forest) -> None:
    """Add `pair`. If it closes a cycle, move money around that until another edge is empty."""
    root, from_agent = forest.to_root(pair[1])
    other_root, from_item = forest.to_root(forest.agents + pair[0])
    shares[pair] = ZERO
    if root != other_root:
        return
    common = set(from_agent) & set(from_item)
    cycle = [edge for edge in [pair, *from_agent, *reversed(from_item)] if edge not in common]
    money, leaving = min((shares[edge] * forest.price(edge), edge) for edge in cycle[1::2])
    for position, edge in enumerate(cycle):
        shares[edge] += (-money if position % 2 else money) / forest.price(edge)
    del shares[leaving]
