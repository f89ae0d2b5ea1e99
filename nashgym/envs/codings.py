"""From actions in [-1, 1] to values. Each coding rises with the action."""

from collections.abc import Callable

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.game.episodes import Episodes
from nashgym.numeric.jit import kernel

Coding = Callable[[Floats, Episodes], Floats]

_ZERO_BELOW = -0.7
_FULL_ABOVE = 0.8
_DECADES = 90.0
_GROWTH = 1e3
_LOG_DECADES = 6.0


def relative(actions: Floats, episodes: Episodes) -> Floats:
    """Zero; then small values that dwarf the agent's utility; then parts of the room; then all."""
    newcomer = max(_GROWTH ** -min(episodes.game.items + 1, 30), 10.0**-_DECADES)
    return _relative(actions, episodes.guard.room, episodes.utilities, newcomer)


def logarithmic(actions: Floats, episodes: Episodes) -> Floats:
    """Zero; then six decades below the largest room; then all of it."""
    depth = (np.minimum(actions, _FULL_ABOVE) - _FULL_ABOVE) / (_FULL_ABOVE - _ZERO_BELOW)
    scale = episodes.guard.room.max(axis=1, keepdims=True)
    return np.where(actions > _ZERO_BELOW, scale * 10.0 ** (_LOG_DECADES * depth), 0.0)


CODINGS: dict[str, Coding] = {"relative": relative, "log": logarithmic}


def encode(coding: Coding, values: Floats, episodes: Episodes) -> Floats:
    """Actions that give `values`, from the middle of a flat zone where there is one."""
    low, high = np.full_like(values, _ZERO_BELOW), np.full_like(values, _FULL_ABOVE)
    for _ in range(30):
        middle = (low + high) / 2
        enough = coding(middle, episodes) >= values
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    high[values >= episodes.guard.room * (1 - 1e-6)] = 1.0
    high[values == 0] = -1.0
    return high


@kernel
def _relative(actions: Floats, room: Floats, utilities: Floats, newcomer: float) -> Floats:
    batch, agents = actions.shape
    values = np.zeros((batch, agents))
    for b in range(batch):
        scale = room[b].max()  # shared, so that equal actions give equal values
        for i in range(agents):
            action = actions[b, i]
            if action > _ZERO_BELOW:
                small = min(_GROWTH * max(utilities[b, i], newcomer * scale), scale / _GROWTH)
                if action > 0:
                    values[b, i] = max(small, scale * min(action / _FULL_ABOVE, 1.0) ** 2)
                else:
                    # Nearly flat at first, so that noise in the action does not wreck the scale.
                    depth = _DECADES * (action / _ZERO_BELOW) ** 12
                    values[b, i] = max(small * 10.0**-depth, 10.0**-_DECADES * scale)
    return values
