"""The exact market equilibrium, by pivoting on the forest of who buys what.

Some optimum of the Eisenberg-Gale program has a forest as its support. On a given forest the
optimum has a closed form: bids tie along each edge, and each tree's prices sum to its budgets.
Each tree walks towards that point and drops an edge whose share reaches zero. Once all are there,
every item whose price is outbid gains its highest bidder, so the scans of all values stay few.
Welfare never falls, and the end is a vertex whose utilities are right to rounding, where an
interior point's are right to the root of the gap.

Nodes are numbered agents first, then items. Items with one buyer stay out of the graph.
"""

from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.numeric.jit import inner_kernel, kernel

_OUTBID = 1 + 1e-13
# Visiting a node of the forest costs about as much as scanning this many values.
NODE_WORK = 12


class Forest(NamedTuple):
    """Scratch space, allocated once for a whole batch."""

    agent: Ints  # by edge
    item: Ints
    share: Floats
    target: Floats
    buyers: Ints  # by item
    owned: Floats  # by agent: the value of the items that it buys alone
    first_link: Ints  # by node; link 2e leaves edge e's agent and link 2e+1 its item
    next_link: Ints
    order: Ints  # nodes, breadth first
    parent: Ints
    parent_edge: Ints
    depth: Ints
    tree: Ints
    level: Floats  # by node: an agent's multiplier, an item's price
    surplus: Floats
    step: Floats  # by tree, which is named after its root
    joined: Ints
    replaced: Ints  # by edge: whether it has changed since the trees were walked


def new_forest(items: int, agents: int) -> Forest:
    nodes = items + agents
    whole = np.empty((11, nodes), np.int64)
    real = np.empty((6, nodes))
    return Forest(
        whole[0], whole[1], real[0], real[1], whole[2], real[2], whole[3],
        np.empty(2 * nodes, np.int64), whole[4], whole[5], whole[6], whole[7], whole[8],
        real[3], real[4], real[5], whole[9], whole[10],
    )  # fmt: skip


@kernel
def pivot(
    values: Floats, budgets: Floats, multipliers: Floats, shares: Floats, work: int, f: Forest
) -> bool:
    """Start from `multipliers`. On success overwrite them and `shares` with the equilibrium.

    It gives up after `work`, which is counted in values scanned.
    """
    items, agents = values.shape
    edges = _plant(values, multipliers, f)
    while work > 0:
        work -= NODE_WORK * (items + agents)
        _solve_forest(values, budgets, edges, f)
        before = edges
        edges = walk(edges, agents, f)
        if edges == before:
            work -= items * agents
            edges = _admit_bidders(values, edges, f)
            if edges < 0:
                return _harvest(before, multipliers, shares, f)
    return False


@inner_kernel
def walk(edges: int, agents: int, f: Forest) -> int:
    """Move each tree towards its targets, until a share is zero. Returns the edges left."""
    for root in range(agents):
        f.step[root] = 1.0
    for edge in range(edges):
        if f.target[edge] < 0:
            root = f.tree[f.agent[edge]]
            f.step[root] = min(f.step[root], f.share[edge] / (f.share[edge] - f.target[edge]))
    for edge in range(edges - 1, -1, -1):
        share = f.share[edge]
        target = f.target[edge]
        step = f.step[f.tree[f.agent[edge]]]
        if target < 0 and share / (share - target) <= step:
            edges -= 1
            put_edge(edge, f.agent[edges], f.item[edges], f.share[edges], f)
            f.buyers[f.item[edges]] -= 1
        else:
            f.share[edge] = target if step == 1 else max(0.0, share + step * (target - share))
    return edges


@inner_kernel
def sort_by_keys(keys: Floats, payload: Ints, count: int) -> None:
    """Sort in place by Shell's method, since `np.argsort` would double a small solve's cost."""
    gap = 1
    while 3 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for end in range(gap, count):
            key = keys[end]
            carried = payload[end]
            at = end
            while at >= gap and keys[at - gap] > key:
                keys[at] = keys[at - gap]
                payload[at] = payload[at - gap]
                at -= gap
            keys[at], payload[at] = key, carried
        gap //= 3


@inner_kernel
def _admit_bidders(values: Floats, edges: int, f: Forest) -> int:
    """Add the pairs that outbid a price. Returns the number of edges, or -1 if there is none."""
    items, agents = values.shape
    for root in range(agents):
        f.joined[root] = 0
    for edge in range(edges):
        f.replaced[edge] = 0
    outbid = 0
    for t in range(items):
        price = f.level[agents + t] * _OUTBID
        best, bidder = price, -1
        for i in range(agents):
            if f.level[i] * values[t, i] > best:
                best = f.level[i] * values[t, i]
                bidder = i
        if bidder >= 0:
            f.surplus[outbid] = price - best
            f.order[outbid] = t * agents + bidder
            outbid += 1
    if not outbid:
        return -1
    sort_by_keys(f.surplus, f.order, outbid)
    for rank in range(outbid):
        item = f.order[rank] // agents
        agent = f.order[rank] % agents
        own = f.tree[agent]
        other = f.tree[agents + item]
        if own == other:
            _push_around_cycle(agent, item, agents, f)
        elif not (f.joined[own] or f.joined[other]):
            # A tree joins one other at a time, because a large tree sheds its edges one by one.
            f.joined[own] = f.joined[other] = 1
            f.agent[edges] = agent
            f.item[edges] = item
            f.share[edges] = 0.0
            f.buyers[item] += 1
            edges += 1
    return edges


@inner_kernel
def put_edge(slot: int, agent: int, item: int, share: float, f: Forest) -> None:
    f.buyers[f.item[slot]] -= 1
    f.agent[slot] = agent
    f.item[slot] = item
    f.share[slot] = share
    f.buyers[item] += 1


@inner_kernel
def _plant(values: Floats, multipliers: Floats, f: Forest) -> int:
    """Give each item to its highest bidder, and join an agent left out to its best bargain."""
    items, agents = values.shape
    edges = 0
    for i in range(agents):
        f.owned[i] = 0.0
    for t in range(items):
        price, winner = 0.0, -1
        for i in range(agents):
            if multipliers[i] * values[t, i] > price:
                price = multipliers[i] * values[t, i]
                winner = i
        f.level[agents + t] = price
        f.buyers[t] = 0
        if winner >= 0:
            f.agent[edges] = winner
            f.item[edges] = t
            f.share[edges] = 1.0
            f.buyers[t] = 1
            f.owned[winner] = 1.0
            edges += 1
    for i in range(agents):
        if f.owned[i] == 0:
            best, bargain = -1.0, 0
            for t in range(items):
                if f.buyers[t] and values[t, i] / f.level[agents + t] > best:
                    best = values[t, i] / f.level[agents + t]
                    bargain = t
            f.agent[edges] = i
            f.item[edges] = bargain
            f.share[edges] = 0.0
            f.buyers[bargain] += 1
            edges += 1
    return edges


@inner_kernel
def _solve_forest(values: Floats, budgets: Floats, edges: int, f: Forest) -> None:
    """Set every node's level and every edge's target share, ignoring that shares are >= 0."""
    items, agents = values.shape
    for i in range(agents):
        f.owned[i] = 0.0
        f.tree[i] = -1
    for node in range(agents + items):
        f.first_link[node] = -1
    for edge in range(edges):
        i = f.agent[edge]
        t = f.item[edge]
        if f.buyers[t] == 1:
            f.owned[i] += values[t, i]
        else:
            f.next_link[2 * edge] = f.first_link[i]
            f.first_link[i] = 2 * edge
            f.next_link[2 * edge + 1] = f.first_link[agents + t]
            f.first_link[agents + t] = 2 * edge + 1
    for root in range(agents):
        if f.tree[root] >= 0:
            continue
        f.order[0] = root
        f.tree[root] = root
        f.parent_edge[root] = -1
        f.depth[root] = 0
        f.level[root] = 1.0
        seen = 0
        size = 1
        budget = 0.0
        cost = 0.0
        while seen < size:
            node = f.order[seen]
            seen += 1
            if node < agents:
                budget += budgets[node]
                cost += f.level[node] * f.owned[node]
            else:
                cost += f.level[node]
            link = f.first_link[node]
            while link >= 0:
                edge = link >> 1
                link = f.next_link[link]
                if edge == f.parent_edge[node]:
                    continue
                value = values[f.item[edge], f.agent[edge]]
                child = agents + f.item[edge] if node < agents else f.agent[edge]
                f.level[child] = f.level[node] * value if node < agents else f.level[node] / value
                f.tree[child] = root
                f.parent[child] = node
                f.parent_edge[child] = edge
                f.depth[child] = f.depth[node] + 1
                f.order[size] = child
                size += 1
        scale = budget / cost
        for k in range(size):
            node = f.order[k]
            f.level[node] *= scale
            if node < agents:
                f.surplus[node] = budgets[node] - f.level[node] * f.owned[node]
            else:
                f.surplus[node] = -f.level[node]
        for k in range(size - 1, 0, -1):
            node = f.order[k]
            edge = f.parent_edge[node]
            spent = f.surplus[node] if node < agents else -f.surplus[node]
            f.target[edge] = spent / f.level[agents + f.item[edge]]
            f.surplus[f.parent[node]] += f.surplus[node]
    for edge in range(edges):
        i = f.agent[edge]
        t = f.item[edge]
        if f.buyers[t] == 1:
            node = agents + t
            f.target[edge] = 1.0
            f.level[node] = f.level[i] * values[t, i]
            f.tree[node] = f.tree[i]
            f.parent[node] = i
            f.parent_edge[node] = edge
            f.depth[node] = f.depth[i] + 1


@inner_kernel
def next_on_cycle(one: int, other: int, agents: int, f: Forest) -> tuple[int, bool, int, int]:
    """Climb from the deeper end. Returns the edge, whether money leaves it, and the new ends."""
    if f.depth[one] >= f.depth[other]:
        return f.parent_edge[one], one < agents, f.parent[one], other
    return f.parent_edge[other], other >= agents, one, f.parent[other]


@inner_kernel
def _push_around_cycle(agent: int, item: int, agents: int, f: Forest) -> None:
    """Move money onto the pair (agent, item) at fixed prices until an edge of its cycle empties."""
    money, leaving = np.inf, -1
    for moving in range(2):  # first measure the cycle, then move the money
        from_agent = agent
        from_item = agents + item
        while from_agent != from_item:
            edge, shrinks, from_agent, from_item = next_on_cycle(from_agent, from_item, agents, f)
            if f.replaced[edge]:
                return
            price = f.level[agents + f.item[edge]]
            if moving:
                f.share[edge] = max(0.0, f.share[edge] + (-money if shrinks else money) / price)
            elif shrinks and (leaving < 0 or f.share[edge] * price < money):
                money = f.share[edge] * price
                leaving = edge
    put_edge(leaving, agent, item, money / f.level[agents + item], f)
    f.replaced[leaving] = 1


@inner_kernel
def _harvest(edges: int, multipliers: Floats, shares: Floats, f: Forest) -> bool:
    items, agents = shares.shape
    for i in range(agents):
        if not 0 < f.level[i] < np.inf:
            return False
    for t in range(items):
        for i in range(agents):
            shares[t, i] = 0.0
    for i in range(agents):
        multipliers[i] = f.level[i]
    for edge in range(edges):
        shares[f.item[edge], f.agent[edge]] = f.share[edge]
    return True
