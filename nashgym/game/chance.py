"""Whether a user's allocator leaves its shares to chance, and how many runs then score it."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.game.referee import play_batch
from nashgym.objectives.base import Play
from nashgym.usercode.draws import noting_draws
from nashgym.usercode.rules import MANY_RUNS, Rule
from nashgym.usercode.seeding import seeded_globals

SEARCH_RUNS = 16

DOES_NOT_REPEAT = (
    "This result does not repeat with the same seed: the allocator draws from a generator that no "
    "seed reaches, or keeps state between episodes. To seed it, draw from setting.rng, or from the "
    "global generator of np.random, random, Numba or torch."
)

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
        with noting_draws(rule, rng) as draws:
            again = play_batch(rule, *given, rng)
        if (draws or not draws.watched) and np.allclose(again.shares, play.shares):
            many = replace(rule, runs=_trial_runs(play, MANY_RUNS), memory=None)
            again = play_batch(many, *given, rng)
    if not np.allclose(again.shares, play.shares):
        return Chance.DECIDES
    return Chance.IDLE if draws else Chance.NONE


def follows_seed(play: Play, rule: Rule, seed: int) -> bool:
    """Return whether one seed gives the same runs twice on the instance of `play`."""
    return np.array_equal(sample_runs(play, rule, seed), sample_runs(play, rule, seed))


def sample_runs(play: Play, rule: Rule, seed: int) -> Floats:
    """Return each run's shares, from enough runs on `play`'s instance to show an unseeded draw."""
    assert play.predictions is not None
    worth, predictions = play.worth, play.predictions
    once = replace(rule, runs=1, memory=None)
    rng = np.random.default_rng(seed)

    def shares_of(runs: int) -> Floats:
        copies = worth.repeat(runs, axis=0), predictions.repeat(runs, axis=0)
        return play_batch(once, *copies, play.weights, rng).shares

    with seeded_globals(seed):
        with noting_draws(once, rng) as draws:
            first = shares_of(1)
        runs = MANY_RUNS if draws.may_escape_the_seed else min(rule.runs, SEARCH_RUNS)
        return np.concatenate([first, shares_of(_trial_runs(play, runs))])


def _trial_runs(play: Play, wanted: int) -> int:
    batch, items, _ = play.worth.shape
    affordable = min(_MOST_TRIAL_CALLS // (batch * items), _MOST_TRIAL_VALUES // play.worth.size)
    return max(min(wanted, affordable), 1)
