"""The one detector of whether a rule leaves its shares to chance."""

from enum import Enum, auto

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.game.referee import play_batch
from nashgym.game.runs import MANY_RUNS, SEARCH_RUNS, Runs
from nashgym.objectives.base import Play
from nashgym.usercode.draws import noting_draws
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals

DOES_NOT_REPEAT = (
    "This result does not repeat with the same seed: the allocator draws from a generator that no "
    "seed reaches, or keeps state between episodes. To seed it, draw from setting.rng, or from the "
    "global generator of np.random, random, Numba or torch."
)

# The detector makes at most this many calls of a rule, on this many values: a fraction of a second.
_MOST_CALLS = 20_000
_MOST_VALUES = 2_000_000


class Randomness(Enum):
    NONE = auto()
    IDLE = auto()  # it draws, as for a tie that is not there, but no run gave other shares
    RANDOMISED = auto()


def randomness_of(play: Play, rule: Rule, seed: int) -> Randomness:
    """Play the instances of `play` again, under a `seed` that is not its own, and compare."""
    if rule.is_deterministic:
        return Randomness.NONE
    assert play.predictions is not None
    rng = np.random.default_rng(seed)
    with seeded_globals(seed):
        with noting_draws(rule, rng) as draws:
            again = play_batch(rule, play.worth, play.predictions, play.weights, rng)
        # A draw may matter only rarely, so it calls for many runs.
        if (draws or not draws.watched) and np.allclose(again.shares, play.shares):
            runs = _affordable(play, MANY_RUNS)
            again = runs.play(rule.forgetting(), play.worth, play.predictions, play.weights, rng)
    if not np.allclose(again.shares, play.shares):
        return Randomness.RANDOMISED
    return Randomness.IDLE if draws else Randomness.NONE


def follows_seed(play: Play, rule: Rule, seed: int, runs: int = 1) -> bool:
    """Return whether one seed gives the same runs twice on the instance of `play`."""
    return np.array_equal(sample_runs(play, rule, seed, runs), sample_runs(play, rule, seed, runs))


def sample_runs(play: Play, rule: Rule, seed: int, runs: int = 1) -> Floats:
    """Return each run's shares, from enough runs on `play`'s instance to show an unseeded draw."""
    assert play.predictions is not None
    predictions = play.predictions
    rule = rule.forgetting()
    rng = np.random.default_rng(seed)

    def shares_of(runs: Runs) -> Floats:
        worth = runs.repeat(play.worth)
        return play_batch(rule, worth, runs.repeat(predictions), play.weights, rng).shares

    with seeded_globals(seed):
        with noting_draws(rule, rng) as draws:
            first = shares_of(Runs(1))
        wanted = MANY_RUNS if draws.may_escape_the_seed else min(runs, SEARCH_RUNS)
        return np.concatenate([first, shares_of(_affordable(play, wanted))])


def _affordable(play: Play, wanted: int) -> Runs:
    batch, items, _ = play.worth.shape
    affordable = min(_MOST_CALLS // (batch * items), _MOST_VALUES // play.worth.size)
    return Runs(max(min(wanted, affordable), 1))
