"""A row of observations for each agent. Every entry means the same at every size of game."""

import math

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.game.episodes import Episodes
from nashgym.numeric.jit import inner_kernel, kernel

FEATURES = 10

# Counts of turns level off early, so that no large game shows values that training did not.
_HORIZON = 8.0


def observe_each(episodes: Episodes, unit: float) -> np.ndarray:
    """Batch × agents × features, in [-1, 1]. `unit` is the largest value of an item."""
    guard, rows = episodes.guard, np.empty((*episodes.totals.shape, FEATURES), dtype=np.float32)
    state = guard.room, guard.unmet(episodes.values), episodes.totals, episodes.utilities
    _fill(rows, *state, episodes.played / episodes.game.items, unit)
    return rows


@kernel
def _fill(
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
            row[7] = _squashed_log(total / unit, 2.0)
            row[9] = _squashed_log(agents * utility / unit, 1.0)
            row[8] = 2 * min(utility / total, 1.0) - 1 if total > 0 else 1.0


@inner_kernel
def _squashed(x: float, scale: float) -> float:
    return x / (abs(x) + scale)


@inner_kernel
def _squashed_log(x: float, decades: float) -> float:
    return _squashed(math.log10(x), decades) if x > 0 else -1.0
