"""The default coding of v1, in which an agent's values must build up over a few items."""

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.envs.codings import relative
from nashgym.game.episodes import Episodes

# A total may grow fourfold with each item. With sixfold growth, PPO often settles as it does with
# no limit, and threefold growth is too slow for a short game.
_MOST_OVER_TOTAL = 3.0


def gradual(actions: Floats, episodes: Episodes) -> Floats:
    """Give the values of `relative`, but at most a T-th of the room plus three times the total.

    Wide noise drives a learner to the extreme actions. If those spend a whole room at once, it
    settles on one item for each agent, and never finds the instances in which agents overlap.
    """
    stride = episodes.guard.room / episodes.game.items + _MOST_OVER_TOTAL * episodes.totals
    return np.minimum(relative(actions, episodes), stride)
