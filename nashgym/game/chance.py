"""Whether a user's allocator leaves its shares to chance, and how many runs then score it."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from nashgym.game.referee import play_batch
from nashgym.objectives.base import Play
from nashgym.usercode.rules import MANY_RUNS, Rule
from nashgym.usercode.seeding import noting_draws, seeded_globals

SEARCH_RUNS = 16

_MOST_CALLS = 300_000
_MOST_TRIAL_CALLS, _MOST_TRIAL_VALUES = 20_000, 2_000_000


class Chance(Enum):
    NONE = auto()
    IDLE = auto()  # it draws, as for a tie that is not there, but no run gave other shares
    DECIDES = auto()


def averaged(rule: Rule, items: int, runs: int = MANY_RUNS) -> Rule:
    """With that many runs, or fewer on a long instance."""
    return replace(rule, runs=min(max(_MOST_CALLS // items, SEARCH_RUNS), runs))


def chance_in(play: Play, rule: Rule, seed: int) -> Chance:
    """`seed` is not that of `play`. A draw may matter only rarely, so it calls for many runs."""
    assert play.predictions is not None
    given, rng = (play.worth, play.predictions, play.weights), np.random.default_rng(seed)
    with seeded_globals(seed):
        with noting_draws(rule, rng) as drawn:
            again = play_batch(rule, *given, rng)
        if drawn and np.allclose(again.shares, play.shares):
            batch, items, _ = play.worth.shape
            calls, values = batch * items, play.worth.size
            runs = min(MANY_RUNS, _MOST_TRIAL_CALLS // calls, _MOST_TRIAL_VALUES // values)
            again = play_batch(replace(rule, runs=max(runs, 1), memory=None), *given, rng)
    if not np.allclose(again.shares, play.shares):
        return Chance.DECIDES
    return Chance.IDLE if drawn else Chance.NONE
