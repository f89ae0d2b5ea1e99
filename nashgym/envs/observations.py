"""What the adversary sees: float32 entries in [-1, 1], as one vector or as a row for each agent.

An entry of a row means the same at every size of game.
"""

import math

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.game.episodes import Episodes
from nashgym.game.game import Game
from nashgym.numeric.jit import inner_kernel, kernel

_PER_AGENT = 7  # entries of the flat observation
_MOST_CLOCK_SLOTS = 32  # a longer game shares slots, so that the network stays small
_CLOCK_SLACK = 1e-9  # keeps rounding from holding the clock just short of a whole number
_UTILITY_GAIN = 4  # utilities are a part of the totals, so a quarter of the unit shows as 0
_FLAT_DECADES = 8.0  # leaves resolution over the dozens of decades that utilities span


FEATURES = 10  # entries of an agent's row
REPLY_FEATURES = 3  # further entries for each agent, if the allocator's replies are shown

# Counts of turns level off early, so that no large game shows values that training did not.
_HORIZON = 8.0
_OPENING_TURNS = 4
# The decades from 1 at which a row's entry is halfway to its end. Totals span more.
_TOTAL_DECADES = 2.0
_UTILITY_DECADES = 1.0


def observation_size(game: Game) -> int:
    return _PER_AGENT * game.agents + 1 + min(game.items, _MOST_CLOCK_SLOTS)


def clock_entries(game: Game) -> slice:
    """Return the entries of an observation that only the item's number decides."""
    return slice(_PER_AGENT * game.agents, observation_size(game))


def observe(episodes: Episodes, unit: float, sort: bool, logs: bool) -> tuple[np.ndarray, Ints]:
    """Return the flat observations, and which agent sits in each slot.

    `unit` is the largest value of an item.
    """
    game = episodes.game
    batch = len(episodes.values)
    observations = np.zeros((batch, observation_size(game)), dtype=np.float32)
    order = np.empty((batch, game.agents), dtype=np.int64)
    unmet = episodes.guard.unmet(episodes.values)
    _fill(
        observations,
        order,
        room=episodes.guard.room,
        unmet=unmet,
        totals=episodes.totals,
        utilities=episodes.utilities,
        elapsed=episodes.played / game.items,
        unit=unit,
        sort=sort,
        logs=logs,
    )
    return observations, order


@kernel
def _fill(
    observations: np.ndarray,
    order: Ints,
    room: Floats,
    unmet: Floats,
    totals: Floats,
    utilities: Floats,
    elapsed: float,
    unit: float,
    sort: bool,
    logs: bool,
) -> None:
    batch, agents = room.shape
    clock = _PER_AGENT * agents
    slots = observations.shape[1] - clock - 1
    for b in range(batch):
        for i in range(agents):
            slot = i
            while sort and slot and utilities[b, order[b, slot - 1]] > utilities[b, i]:
                order[b, slot] = order[b, slot - 1]
                slot -= 1
            order[b, slot] = i
        for slot in range(agents):
            i = order[b, slot]
            at = _PER_AGENT * slot
            total = totals[b, i] / unit
            utility = utilities[b, i] / unit
            observations[b, at] = 2 * room[b, i] / unit - 1
            observations[b, at + 1] = 2 * min(unmet[b, i], 1.0) - 1
            observations[b, at + 2] = (total - 1) / (total + 1)
            observations[b, at + 3] = (_UTILITY_GAIN * utility - 1) / (_UTILITY_GAIN * utility + 1)
            observations[b, at + 4] = 2 * min(utility / total, 1.0) - 1 if total > 0 else 1.0
            if logs:
                observations[b, at + 5] = _squashed_decades(utility, _FLAT_DECADES)
            observations[b, at + 6] = 2 * i / max(agents - 1, 1) - 1
        observations[b, clock] = 1 - 2 * elapsed
        if elapsed < 1:
            observations[b, clock + 1 + int(elapsed * slots + _CLOCK_SLACK)] = 1


def observe_each(episodes: Episodes, unit: float) -> np.ndarray:
    """Return the rows, batch × agents × features. `unit` is the largest value of an item."""
    guard = episodes.guard
    rows = np.empty((*episodes.totals.shape, FEATURES), dtype=np.float32)
    _fill_rows(
        rows,
        room=guard.room,
        unmet=guard.unmet(episodes.values),
        totals=episodes.totals,
        utilities=episodes.utilities,
        elapsed=episodes.played / episodes.game.items,
        unit=unit,
    )
    return rows


@kernel
def _fill_rows(
    rows: np.ndarray,
    room: Floats,
    unmet: Floats,
    totals: Floats,
    utilities: Floats,
    elapsed: float,
    unit: float,
) -> None:
    batch, agents = room.shape
    clock = elapsed * agents  # in turns, of which each agent has one
    for b in range(batch):
        for i in range(agents):
            total = totals[b, i]
            utility = utilities[b, i]
            row = rows[b, i]
            ahead = min(max(i - clock, -_HORIZON), _HORIZON)
            row[0] = _squashed(ahead, 1.0)
            row[1] = ahead / _HORIZON
            row[2] = 2 * ((clock + _CLOCK_SLACK) % 1) - 1
            row[3] = 2 * min(clock / _OPENING_TURNS, 1.0) - 1
            row[4] = 2 * min((agents - clock) / _HORIZON, 1.0) - 1
            row[5] = 2 * room[b, i] / unit - 1
            row[6] = 2 * min(unmet[b, i], 1.0) - 1
            row[7] = _squashed_decades(total / unit, _TOTAL_DECADES)
            row[9] = _squashed_decades(agents * utility / unit, _UTILITY_DECADES)
            row[8] = 2 * min(utility / total, 1.0) - 1 if total > 0 else 1.0


def observe_replies(episodes: Episodes, unit: float, received: Floats) -> np.ndarray:
    """Return each agent's last value, its share of that item, and its mean share so far.

    `received` is the sum of its shares. Utilities alone would hide the shares of worthless items.
    """
    replies = np.zeros((*received.shape, REPLY_FEATURES), dtype=np.float32)
    if played := episodes.played:
        replies[..., 0] = np.minimum(episodes.values[:, played - 1], unit) / unit
        replies[..., 1] = episodes.shares[:, played - 1]
        replies[..., 2] = received / played
    return np.minimum(replies, 1)  # shares may exceed 1 by rounding


@inner_kernel
def _squashed(x: float, scale: float) -> float:
    return x / (abs(x) + scale)


@inner_kernel
def _squashed_decades(x: float, decades: float) -> float:
    """Return log₁₀ x squashed into [-1, 1]: -1 at 0, and 0 at 1."""
    return _squashed(math.log10(x), decades) if x > 0 else -1.0
