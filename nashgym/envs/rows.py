"""Short rows of observations, one for each agent, that go with the codings `winner` and `steps`.

A policy that sees less has less to fit to the sizes in training, and so carries further.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.game.episodes import Episodes
from nashgym.numeric.jit import kernel

_STANDING_FEATURES = 6
_TURN_FEATURES = 2
_HORIZON = 3  # counts of agents stop here, so that a small game shows all that a large one does


class Rows(NamedTuple):
    """`observe` returns batch × agents × `features` entries from -1 to 1.

    `clock` has those that only the item's number decides.
    """

    features: int
    clock: slice
    observe: Callable[[Episodes], np.ndarray]


def standing(episodes: Episodes) -> np.ndarray:
    """Return the time, and each agent's index, its utility beside the others' and what it needs."""
    rows = np.empty((*episodes.totals.shape, _STANDING_FEATURES), dtype=np.float32)
    guard = episodes.guard
    _fill_standing(
        rows,
        utilities=episodes.utilities,
        unmet=guard.unmet(episodes.values),
        owed=guard.owed,
        room=guard.room,
        played=episodes.played,
        items=episodes.game.items,
    )
    return rows


@kernel
def _fill_standing(
    rows: np.ndarray,
    utilities: Floats,
    unmet: Floats,
    owed: Floats,
    room: Floats,
    played: int,
    items: int,
) -> None:
    batch, agents = utilities.shape
    for b in range(batch):
        mean = utilities[b].mean()
        least = utilities[b].min()
        for i in range(agents):
            utility = utilities[b, i]
            rows[b, i, 0] = 2 * played / items - 1
            rows[b, i, 1] = 2 * i / max(agents - 1, 1) - 1
            rows[b, i, 2] = (utility - mean) / (utility + mean) if mean > 0 else 0.0
            rows[b, i, 3] = 1 - 2 * least / utility if utility > 0 else -1.0
            rows[b, i, 4] = 2 * min(unmet[b, i], 1.0) - 1
            most = room[b, i] * (items - played)
            rows[b, i, 5] = 2 * min(owed[b, i] / most, 1.0) - 1 if most > 0 else -1.0


def turn(episodes: Episodes) -> np.ndarray:
    """Return the turns until each agent's own, and the number of agents after it."""
    items, agents = episodes.game.shape
    index = np.arange(agents)
    ahead = np.clip(index - episodes.played * agents // items, -_HORIZON, _HORIZON)
    after = np.minimum(index[::-1], _HORIZON)
    rows = np.empty((*episodes.totals.shape, _TURN_FEATURES), dtype=np.float32)
    rows[..., 0] = ahead / (np.abs(ahead) + 1)
    rows[..., 1] = 2 / (after + 1) - 1
    return rows


ROWS = {
    "standing": Rows(_STANDING_FEATURES, slice(0, 2), standing),
    "turn": Rows(_TURN_FEATURES, slice(None), turn),
}
BY_AGENT = ("per-agent", *ROWS)  # the observations that have a row for each agent
