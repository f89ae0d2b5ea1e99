"""What the adversary sees: float32 entries in [-1, 1], as one vector or as a row for each agent.

An entry of a row means the same at every size of game.
"""

import math

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.game.episodes import Episodes
from nashgym.game.game import Game
from nashgym.numeric.jit import inner_kernel, kernel

_PER_AGENT = 7
_MOST_CLOCK_SLOTS = 32


FEATURES = 10

# Counts of turns level off early, so that no large game shows values that training did not.
_HORIZON = 8.0


def observation_size(game: Game) -> int:
    return _PER_AGENT * game.agents + 1 + min(game.items, _MOST_CLOCK_SLOTS)


def clock_entries(game: Game) -> slice:
    """Return the entries of an observation that only the item's number decides."""
    return slice(_PER_AGENT * game.agents, None)


def observe(episodes: Episodes, unit: float, sort: bool, logs: bool) -> tuple[np.ndarray, Ints]:
    """Observations, and which agent sits in each slot. `unit` is the largest value of an item."""
    game = episodes.game
    batch = len(episodes.values)
    observations = np.zeros((batch, observation_size(game)), dtype=np.float32)
    order = np.empty((batch, game.agents), dtype=np.int64)
    unmet = episodes.guard.unmet(episodes.values)
    _fill(
        observations, order, episodes.guard.room, unmet, episodes.totals, episodes.utilities,
        episodes.played / game.items, unit, sort, logs,
    )  # fmt: skip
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
            i, at = order[b, slot], _PER_AGENT * slot
            total, utility = totals[b, i] / unit, utilities[b, i] / unit
            observations[b, at] = 2 * room[b, i] / unit - 1
            observations[b, at + 1] = 2 * min(unmet[b, i], 1.0) - 1
            observations[b, at + 2] = (total - 1) / (total + 1)
            observations[b, at + 3] = (4 * utility - 1) / (4 * utility + 1)
            observations[b, at + 4] = 2 * min(utility / total, 1.0) - 1 if total > 0 else 1.0
            if logs:
                observations[b, at + 5] = _squashed_log(utility)
            observations[b, at + 6] = 2 * i / max(agents - 1, 1) - 1
        observations[b, clock] = 1 - 2 * elapsed
        if elapsed < 1:
            observations[b, clock + 1 + int(elapsed * slots + 1e-9)] = 1


@kernel
def _squashed_log(x: float) -> float:
    """-1 at 0 and 0 at 1, with resolution left over dozens of decades."""
    if x <= 0:
        return -1.0
    decades = math.log10(x)
    return decades / (abs(decades) + 8)


def observe_each(episodes: Episodes, unit: float) -> np.ndarray:
    """Batch × agents × features, in [-1, 1]. `unit` is the largest value of an item."""
    guard, rows = episodes.guard, np.empty((*episodes.totals.shape, FEATURES), dtype=np.float32)
    state = guard.room, guard.unmet(episodes.values), episodes.totals, episodes.utilities
    _fill_rows(rows, *state, episodes.played / episodes.game.items, unit)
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
            total, utility, row = totals[b, i], utilities[b, i], rows[b, i]
            ahead = min(max(i - clock, -_HORIZON), _HORIZON)
            row[0] = _squashed(ahead, 1.0)
            row[1] = ahead / _HORIZON
            row[2] = 2 * ((clock + 1e-9) % 1) - 1
            row[3] = 2 * min(clock / 4, 1.0) - 1
            row[4] = 2 * min((agents - clock) / _HORIZON, 1.0) - 1
            row[5] = 2 * room[b, i] / unit - 1
            row[6] = 2 * min(unmet[b, i], 1.0) - 1
            row[7] = _squashed_decades(total / unit, 2.0)
            row[9] = _squashed_decades(agents * utility / unit, 1.0)
            row[8] = 2 * min(utility / total, 1.0) - 1 if total > 0 else 1.0


@inner_kernel
def _squashed(x: float, scale: float) -> float:
    return x / (abs(x) + scale)


@inner_kernel
def _squashed_decades(x: float, decades: float) -> float:
    return _squashed(math.log10(x), decades) if x > 0 else -1.0
