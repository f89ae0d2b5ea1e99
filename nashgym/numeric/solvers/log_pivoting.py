"""The allocation of highest p-mean welfare for p < 1, by pivoting as in `pivoting`.

An agent's multiplier is its marginal welfare, w·u^(p − 1). A tree still has a closed form, with
what each agent spends in place of a fixed budget. At p = −50 the multipliers span thousands of
decades, so every level here is a logarithm, and so are the values and the weights w.
"""

import math

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.jit import inner_kernel, kernel
from nashgym.numeric.solvers.pivoting import Forest, next_on_cycle, put_edge, sort_by_keys, walk

_OUTBID = 2e-11
_ROUNDING = 1e-14
_FAR_RICHER = 7.0
_LOG_HUGE = 690.0


@kernel
def log_pivot(
    logs: Floats, weights: Floats, p: float, levels: Floats, shares: Floats, pivots: int, f: Forest
) -> None:
    """Start from the agents' `levels`, and overwrite them and `shares` with what is reached."""
    agents = logs.shape[1]
    edges = _plant(logs, levels, f)
    for _ in range(pivots):
        _solve_forest(logs, weights, p, edges, f)
        before = edges
        edges = walk(edges, agents, f)
        if edges == before:
            edges = _admit_bidders(logs, edges, f)
            if edges < 0:
                edges = before
                break
    shares[:] = 0.0
    for i in range(agents):
        levels[i] = f.level[i]
    for edge in range(edges):
        shares[f.item[edge], f.agent[edge]] = f.share[edge]


@inner_kernel
def _plant(logs: Floats, levels: Floats, f: Forest) -> int:
    """Give each item to its highest bidder. An agent left out bids infinity, and joins alone."""
    items, agents = logs.shape
    edges = 0
    for t in range(items):
        price, f.buyers[t] = -np.inf, 0
        for i in range(agents):
            if levels[i] + logs[t, i] > price:
                price = levels[i] + logs[t, i]
                f.agent[edges] = i
                f.buyers[t] = 1
        f.item[edges] = t
        f.share[edges] = 1.0
        f.level[agents + t] = np.inf
        edges += f.buyers[t]
    return edges


@inner_kernel
def _solve_forest(logs: Floats, weights: Floats, p: float, edges: int, f: Forest) -> None:
    """Set every node's level and every edge's target share, ignoring that shares are >= 0."""
    items, agents = logs.shape
    f.owned[:agents] = 0.0
    f.tree[:agents] = -1
    f.first_link[: agents + items] = -1
    for edge in range(edges):
        i = f.agent[edge]
        t = f.item[edge]
        if f.buyers[t] == 1:
            f.owned[i] += math.exp(logs[t, i])
        else:
            f.next_link[2 * edge] = f.first_link[i]
            f.first_link[i] = 2 * edge
            f.next_link[2 * edge + 1] = f.first_link[agents + t]
            f.first_link[agents + t] = 2 * edge + 1
    for first in range(agents):
        if f.tree[first] < 0:
            size = _span(logs, first, f)
            # Rounding ends up with the root, so that must be the agent who spends most.
            root = _richest(weights, p, size, f)
            if root != first:
                _span(logs, root, f)
            _scale_tree(weights, p, size, f)
            _share_out(logs, size, f)
    for edge in range(edges):
        i = f.agent[edge]
        node = agents + f.item[edge]
        if f.buyers[f.item[edge]] == 1:
            f.target[edge] = 1.0
            f.level[node] = f.level[i] + logs[f.item[edge], i]
            f.tree[node] = f.tree[i]
            f.parent[node] = i
            f.parent_edge[node] = edge
            f.depth[node] = f.depth[i] + 1


@inner_kernel
def _span(logs: Floats, root: int, f: Forest) -> int:
    """List the tree in `order`, with levels relative to the root's. Returns its size."""
    agents = logs.shape[1]
    seen = 0
    size = 1
    f.order[0] = root
    f.tree[root] = root
    f.parent_edge[root] = -1
    f.depth[root] = 0
    f.level[root] = 0.0
    while seen < size:
        node = f.order[seen]
        seen = seen + 1
        link = f.first_link[node]
        while link >= 0:
            edge = link >> 1
            link = f.next_link[link]
            if edge != f.parent_edge[node]:
                child = agents + f.item[edge] if node < agents else f.agent[edge]
                sign = 1.0 if node < agents else -1.0
                f.level[child] = f.level[node] + sign * logs[f.item[edge], f.agent[edge]]
                f.tree[child] = root
                f.parent[child] = node
                f.parent_edge[child] = edge
                f.depth[child] = f.depth[node] + 1
                f.order[size] = child
                size += 1
    return size


@inner_kernel
def _richest(weights: Floats, p: float, size: int, f: Forest) -> int:
    richest = f.order[0]
    most = weights[richest] / (1 - p) + _FAR_RICHER
    for node in f.order[1:size]:
        if node < len(weights) and (weights[node] - p * f.level[node]) / (1 - p) > most:
            richest = node
            most = (weights[node] - p * f.level[node]) / (1 - p)
    return int(richest)


@inner_kernel
def _scale_tree(weights: Floats, p: float, size: int, f: Forest) -> None:
    """Raise the levels until spending meets the prices. `surplus` gets each agent's utility."""
    agents = len(weights)
    most = -np.inf
    dearest = -np.inf
    for node in f.order[:size]:
        f.surplus[node] = f.level[node] + (math.log(f.owned[node]) if node < agents else 0.0)
        dearest = max(dearest, f.surplus[node])
        if node < agents:
            most = max(most, weights[node] - p * f.level[node])
    if dearest == -np.inf:  # an agent with nothing
        f.level[f.order[0]] = np.inf
        return
    spent, cost = 0.0, 0.0
    for node in f.order[:size]:
        cost += math.exp(f.surplus[node] - dearest)
        if node < agents:
            f.surplus[node] = (weights[node] - p * f.level[node] - most) / (1 - p)
            spent += math.exp(f.surplus[node])
    worth = dearest + math.log(cost / spent)
    for node in f.order[:size]:
        if node < agents:
            f.surplus[node] = math.exp(min(f.surplus[node] + worth - f.level[node], _LOG_HUGE))
        f.level[node] += most - (1 - p) * worth


@inner_kernel
def _share_out(logs: Floats, size: int, f: Forest) -> None:
    """Fill in the shares from the leaves up: an agent takes its need, and an item its rest."""
    agents = logs.shape[1]
    for node in f.order[:size]:
        need = f.surplus[node] - f.owned[node] if node < agents else 1.0
        f.surplus[node] = 0.0 if node < agents and abs(need) < _ROUNDING * f.owned[node] else need
    for k in range(size - 1, 0, -1):
        node = f.order[k]
        edge = f.parent_edge[node]
        value = math.exp(logs[f.item[edge], f.agent[edge]])
        share = min(max(f.surplus[node] / (value if node < agents else 1.0), -1e300), 1e300)
        f.target[edge] = 0.0 if node >= agents and -_ROUNDING < share < 0 else share
        f.surplus[f.parent[node]] -= share * (1.0 if node < agents else value)


@inner_kernel
def _admit_bidders(logs: Floats, edges: int, f: Forest) -> int:
    """Add the pairs that outbid a price. Returns the number of edges, or -1 if there is none."""
    items, agents = logs.shape
    f.joined[:agents] = 0
    f.replaced[:edges] = 0
    outbid = 0
    for t in range(items):
        best = f.level[agents + t] + _OUTBID + 4e-16 * abs(f.level[agents + t])
        bidder = -1
        for i in range(agents):
            bid = min(f.level[i], 1e300) + logs[t, i]
            if bid > best:
                best, bidder = bid, i
        if bidder >= 0:
            # One who has nothing takes the item that is the best bargain to it.
            gain = min(f.level[bidder], 1e6) + logs[t, bidder] - f.level[agents + t]
            f.surplus[outbid] = -gain
            f.order[outbid] = t * agents + bidder
            outbid += 1
    if not outbid:
        return -1
    sort_by_keys(f.surplus, f.order, outbid)
    for pair in f.order[:outbid]:
        item = pair // agents
        agent = pair % agents
        own = f.tree[agent]
        other = f.tree[agents + item]
        if own == other:
            _push_around_cycle(agent, item, agents, f)
        elif not (f.joined[own] or f.joined[other]):
            f.joined[own] = f.joined[other] = 1
            f.agent[edges] = agent
            f.item[edges] = item
            f.share[edges] = 0.0
            f.buyers[item] += 1
            edges += 1
    return edges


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
                moved = math.exp(min(money - price, 0.0))
                f.share[edge] = max(0.0, f.share[edge] + (-moved if shrinks else moved))
            elif shrinks and math.log(f.share[edge]) + price < money:
                money = math.log(f.share[edge]) + price
                leaving = edge
    put_edge(leaving, agent, item, math.exp(min(money - f.level[agents + item], 0.0)), f)
    f.replaced[leaving] = 1
