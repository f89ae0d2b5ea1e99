"""Discrete actions. Each stands for one level of the relative coding for each agent."""

import numpy as np

from nashgym.core.arrays import Floats, Ints

# Zero, small, a tenth of the room, a third of it, and all.
_LEVELS = np.array([-1.0, -0.2, 0.8 / 10**0.5, 0.8 / 3**0.5, 1.0])
_MOST_FREE_AGENTS = 4


def action_count(agents: int) -> int:
    levels = len(_LEVELS)
    return int(levels**agents) if agents <= _MOST_FREE_AGENTS else agents * levels**3


def as_continuous(actions: Ints, agents: int) -> Floats:
    """A few agents get a level each. Among more, one agent and those on either side of it do."""
    levels = len(_LEVELS)
    if agents <= _MOST_FREE_AGENTS:
        return _LEVELS[np.stack(np.unravel_index(actions, (levels,) * agents), axis=1)]
    chosen, *by_side = np.unravel_index(actions, (agents, levels, levels, levels))
    side = np.sign(np.arange(agents) - chosen[:, None]) + 1
    return _LEVELS[np.take_along_axis(np.stack(by_side, axis=1), side, axis=1)]
