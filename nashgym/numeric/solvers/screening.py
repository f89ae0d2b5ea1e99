"""Long streams, solved through a short one.

Multipliers from a sample already settle who wins most items. Those items merge into one private
item an agent, and only the close calls stay open. An item whose winner turns out wrong is opened
and the short problem is solved again, so the answer is that of the whole stream.
"""

from collections.abc import Callable

import numpy as np

from nashgym.core.arrays import Flags, Floats, Ints
from nashgym.numeric.jit import kernel

Solver = Callable[[Floats, Floats], tuple[Floats, Floats]]

# The sample has one item in this many.
_SHRINK = 8


def is_long(items: int, agents: int) -> bool:
    return items > max(1200, 200 * agents)


def screen(values: Floats, budgets: Floats, solve: Solver) -> tuple[Floats, Floats] | None:
    """Return shares and multipliers, or None if too many items are close calls.

    `solve` maps worth and budgets to shares, and multipliers on the scale of that worth.
    """
    items, agents = values.shape
    # A private crumb keeps in the sample an agent who values only items outside it.
    _, multipliers = solve(np.vstack([values[::_SHRINK], np.eye(agents) / items]), budgets)
    winners, closeness = _winners(values, multipliers)
    # The sample's error, and with it the part of the items in doubt, falls as 1/√items.
    doubtful = min(1 / _SHRINK, 10 * (agents / items) ** 0.5)
    is_open = closeness > np.quantile(closeness, 1 - doubtful) - 1e-9
    is_open &= closeness > 0
    while is_open.sum() <= items // 2:
        owned = _owned(values, winners, is_open)
        for agent in np.flatnonzero(owned == 0):
            is_open[values[:, agent].argmax()] = True
        owned = _owned(values, winners, is_open)
        short_shares, multipliers = solve(np.vstack([values[is_open], np.diag(owned)]), budgets)
        now_winning, closeness = _winners(values, multipliers)
        wrong = (now_winning != winners) & ~is_open
        if not wrong.any():
            shares = np.zeros_like(values)
            shares[np.arange(items), winners] = 1
            shares[is_open] = short_shares[:-agents]
            return shares, multipliers
        is_open |= wrong
    return None


@kernel
def _winners(values: Floats, multipliers: Floats) -> tuple[Ints, Floats]:
    """Return each item's highest bidder, and the second bid over the highest."""
    items, agents = values.shape
    winners = np.zeros(items, np.int64)
    closeness = np.zeros(items)
    for t in range(items):
        first = 0.0
        second = 0.0
        winner = 0
        for i in range(agents):
            bid = multipliers[i] * values[t, i]
            second = max(second, min(first, bid))
            winner = i if bid > first else winner
            first = max(first, bid)
        if first > 0:
            winners[t] = winner
            closeness[t] = second / first
    return winners, closeness


@kernel
def _owned(values: Floats, winners: Ints, is_open: Flags) -> Floats:
    owned = np.zeros(values.shape[1])
    for t in range(len(values)):
        if not is_open[t]:
            owned[winners[t]] += values[t, winners[t]]
    return owned
