"""Whole items, each to the highest bidder."""

import math
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.exact_number import Exact, is_exact, rationals_in
from nashgym.numeric.jit import kernel
from nashgym.numeric.powers import is_larger_power
from nashgym.numeric.rationals import ONE, ZERO, Row

# Logarithmic bids this close count as a tie, such as 3 ln 7 = ln 343, that rounding has hidden.
_LOGARITHM_ROUNDING = 1e-15


def sell(values: Any, held: Any, weights: Any, logarithmic: bool = False) -> np.ndarray:
    """Return the shares that give one item to the highest bid B·v/U, where U is `held`.

    It takes floats, with any leading axes, or rationals. `auction` has the rules.
    """
    if not is_exact(values):
        rows = np.array(values, dtype=float).reshape(-1, len(weights))
        earned = (np.zeros_like(values) + held).reshape(rows.shape)
        shares = auction(rows[:, None].copy(), earned, np.array(weights), logarithmic=logarithmic)
        return shares.reshape(np.shape(values))
    terms = map(rationals_in, (np.ravel(values), np.ravel(held), weights))
    shares = np.full(np.shape(values), Exact(ZERO))
    shares.flat[_exact_winner(*terms, logarithmic=logarithmic)] = Exact(ONE)
    return shares


def _exact_winner(values: Row, held: Row, weights: Row, *, logarithmic: bool) -> int:
    bidders = [agent for agent, value in enumerate(values) if value]
    for agent in bidders:
        if not held[agent]:
            return agent
    if not logarithmic:
        return max(bidders, key=lambda agent: weights[agent] * values[agent] / held[agent])
    # B·ln(1 + v/U) is the logarithm of a power, and powers can be compared exactly.
    powers = {agent: (1 + values[agent] / held[agent], weights[agent]) for agent in bidders}
    winner = bidders[0]
    for agent in bidders[1:]:
        if is_larger_power(powers[agent], powers[winner]):
            winner = agent
    return winner


def auction(
    values: Floats,
    earned: Floats,
    weights: Floats,
    *,
    head_start: Floats | float = 0.0,
    clip: tuple[float, float, Floats] | None = None,
    logarithmic: bool = False,
) -> Floats:
    """Give each item in turn to the highest bid B·v/U, lowest index on ties, adding to `earned`.

    U is `head_start + earned`; with U = 0 an agent bids infinity for what it values.
    `clip` is (low, high, rounds): U is clipped to [low, high] times the items sold so far, which
    `rounds` counts for each member of the batch. `logarithmic` bids B·ln(1 + v/U) instead.
    """
    low, high, rounds = clip or (0.0, math.inf, np.ones(len(values)))
    start = np.zeros_like(earned) + head_start
    return _auction(values, earned, weights, start, float(low), float(high), rounds, logarithmic)


@kernel
def _auction(
    values: Floats,
    earned: Floats,
    weights: Floats,
    head_start: Floats,
    low: float,
    high: float,
    rounds: Floats,
    logarithmic: bool,
) -> Floats:
    batch, items, agents = values.shape
    shares = np.zeros((batch, items, agents))
    held = np.empty(agents)
    margin = 1 + _LOGARITHM_ROUNDING if logarithmic else 1.0
    for b in range(batch):
        for t in range(items):
            best, winner = -1.0, -1
            for i in range(agents):
                value = values[b, t, i]
                held[i] = head_start[b, i] + earned[b, i]
                held[i] = min(max(held[i], low * rounds[b]), high * rounds[b]) if rounds[b] else 1.0
                if value > 0:
                    bid = weights[i] * value / held[i]
                    if logarithmic:
                        bid = weights[i] * _log_gain(value, held[i])
                    if bid > best * margin:
                        best, winner = bid, i
            if winner < 0:
                continue
            if held[winner] > 0 and not 1e-290 < best < np.inf:
                winner = _winner_by_logs(values[b, t], held, weights)
            shares[b, t, winner] = 1.0
            earned[b, winner] += values[b, t, winner]
            rounds[b] += 1
    return shares


@kernel
def _log_gain(value: float, held: float) -> float:
    gain = math.log1p(value / held)
    return gain if gain < np.inf or held == 0 else math.log(value) - math.log(held)


@kernel
def _winner_by_logs(values: Floats, held: Floats, weights: Floats) -> int:
    """Return the highest bidder where the bids are beyond the float range."""
    best, winner = -np.inf, -1
    for i in range(len(values)):
        if values[i] > 0:
            if held[i] == 0:
                return i
            bid = math.log(weights[i]) + math.log(values[i]) - math.log(held[i])
            if bid > best:
                best, winner = bid, i
    return winner
