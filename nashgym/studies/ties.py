"""A find steps back from ties and boundaries that rounding decides, so that it passes `verify`."""

import math
import time
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

import numpy as np

from nashgym.adversaries.search.runtime import Find
from nashgym.adversaries.search.sampling import batch_size
from nashgym.core.arrays import Floats
from nashgym.game.game import Match
from nashgym.numeric.meter import TooLongError, UnprovedError
from nashgym.proofs.exact_play import QUICK_EFFORT
from nashgym.proofs.proof import legal_neighbour
from nashgym.results.verification import Verification
from nashgym.studies.evaluation import make_verification
from nashgym.usercode.seeds import seeded_globals

_MOST_FINDS = 16  # each costs several exact checks
_SAME_LOG_RATIO = 1e-6  # a neighbour this close to its find has lost nothing that is shown
_NOTICEABLE = 1e-3  # a greater loss of log ratio gets a note

# Untying shakes the values, first by little more than rounding.
_WIDTHS = (1e-10, 1e-7)
_UNTYING_ROUNDS = 200
_SLOW_UNTYING_ROUNDS = 4  # for a rule that is not cheap to play
_TRIALS = 64  # in a round
_RESHAKEN = 0.15  # after the first round; the other values keep the ties that already fall right
_SAME_SHARE = 1e-3  # a tie that falls the other way moves a share by far more
_FOR_UNTYING = 0.25  # of the time that is left, since the exact check must follow

# The end of a search. What it takes comes out of a budget of seconds.
_SECONDS_A_VALUE = 1.2e-5  # of the exact check
_CLOSING_PLAYS = 5  # replays in floats, to check and label the find
_LEAST_SECONDS = 2.0  # a check may always overrun by this much, which nobody minds
_OVERRUN = 0.1  # or by this part of the budget
_MOST_FOR_THE_CHECK = 0.25  # of the budget; a longer check is left to verify
_MOST_FOR_THE_END = 0.5  # search keeps at least the rest

# The exact check counts effort, not time. A user's rule is given a tenth of the effort, and then
# falls back on floats, so it can be allowed more.
_BUILT_IN_EFFORT_A_SECOND = 1e6
_OWN_EFFORT_A_SECOND = 5e6

_ROUNDING_DECIDED = "Search saw a higher ratio, but rounding decided it."


class Settled(NamedTuple):
    find: Find
    verified: bool
    note: str = ""


class Allowance(NamedTuple):
    """These are the seconds that a search's end should take, and those that its check may."""

    expected: float = 0.0
    check: float = math.inf

    @classmethod
    def of(cls, match: Match, seconds: float | None, one_play: float) -> "Allowance":
        """Return the allowance within a budget of `seconds`. With None, there is no limit."""
        if seconds is None:
            return cls()
        plays = _CLOSING_PLAYS * one_play
        values = match.game.agents * match.game.items * len(match.members)
        check = values * _SECONDS_A_VALUE + plays
        most = seconds * _MOST_FOR_THE_END
        if check > max(seconds * _MOST_FOR_THE_CHECK, _LEAST_SECONDS / 2):
            return cls(expected=min(plays, most), check=0.0)
        overrun = max(seconds * _OVERRUN, _LEAST_SECONDS)
        return cls(expected=min(plays + check, most), check=check + overrun)


def settle(match: Match, finds: list[Find], seconds: float = math.inf) -> Settled:
    """Return the hardest instance at or beside a find that exact arithmetic confirms in time."""
    finds = sorted(finds, key=lambda find: -find.log_ratio)[:_MOST_FINDS]
    deadline = time.perf_counter() + seconds
    best: Find | None = None
    rng = np.random.default_rng(0)
    try:
        for find in finds:
            if best and best.log_ratio >= find.log_ratio - _SAME_LOG_RATIO:
                break
            for values in _neighbours(match, find.values, rng, deadline):
                if (log_ratio := _proven_log_ratio(match, values, deadline)) is not None:
                    if best is None or log_ratio > best.log_ratio:
                        best = Find(log_ratio, values, find.by)
                    if best.log_ratio >= find.log_ratio - _SAME_LOG_RATIO:
                        break
    except UnprovedError:
        if best is None:
            return Settled(finds[0], False, "There was no time for the exact check; run verify.")
    if best:
        fell = best.log_ratio < finds[0].log_ratio - _NOTICEABLE
        return Settled(best, True, _ROUNDING_DECIDED if fell else "")
    return Settled(finds[0], False, "Rounding decides its play, so it does not pass verify.")


def _proven_log_ratio(match: Match, values: Floats, deadline: float) -> float | None:
    """Return the mean over the allocators, or None unless each passes the exact check cleanly."""
    log_ratios = []
    for member in match.members:
        check = _verification(member, values, deadline)
        if not check.passed or check.disagreement is not None:
            return None
        log_ratios.append(math.log(check.ratio))
    return fmean(log_ratios)


def _verification(match: Match, values: Floats, deadline: float) -> Verification:
    game = match.game
    left = deadline - time.perf_counter()
    if left <= 0:
        raise TooLongError
    rate = _BUILT_IN_EFFORT_A_SECOND if match.allocator.is_built_in else _OWN_EFFORT_A_SECOND
    effort = min(QUICK_EFFORT, left * rate)
    return make_verification(
        game.instance(values), match.allocator, game.constraint, game.objective, effort=effort
    )


def _neighbours(
    match: Match, values: Floats, rng: np.random.Generator, deadline: float
) -> Iterator[Floats]:
    game = match.game
    yield values
    yield game.constraint.projected(values, game.weights)
    for width in _WIDTHS:
        with seeded_globals(0):
            untied = _untied(match, values, width, rng, deadline)
        yield untied
    # All else failed, so the ratio owed something to being a hair outside the constraint.
    yield np.array(legal_neighbour(game.constraint, game.instance(values)).in_floats().values)


def _untied(
    match: Match, values: Floats, width: float, rng: np.random.Generator, deadline: float
) -> Floats:
    """Return `values` shaken so that no tie is left, and steered to play as it did in floats."""

    def shares_of(batch: Floats) -> Floats:
        return np.concatenate([each.mean.shares for each in match.played(batch, rng)], axis=2)

    is_cheap = all(member.allocator.is_cheap for member in match.members)
    wanted = shares_of(np.array(values[None]))[0]
    count = batch_size(match, _TRIALS)
    best = values
    matched = -1
    now = time.perf_counter()
    give_up = now + _FOR_UNTYING * (deadline - now)
    for _ in range(_UNTYING_ROUNDS if is_cheap else _SLOW_UNTYING_ROUNDS):
        shaken = _shaken(match, values, width, count, rng)
        chance = _RESHAKEN if matched >= 0 else 1
        trials = np.where(rng.random(shaken.shape) < chance, shaken, best)
        match.game.project(trials)
        alike = (np.abs(shares_of(trials) - wanted) < _SAME_SHARE).all(axis=2)
        leading = alike.cumprod(axis=1).sum(axis=1)
        if leading.max() >= matched:
            best = trials[leading.argmax()]
            matched = leading.max()
        if matched == len(values) or time.perf_counter() > give_up:
            break
    return best


def _shaken(
    match: Match, values: Floats, width: float, count: int, rng: np.random.Generator
) -> Floats:
    """Return copies with relative noise, which is reflected where the constraint would clip it."""
    shape = (count, *values.shape)
    noise = width * rng.standard_normal(shape) * 10 ** rng.uniform(-1, 1, shape)
    trials = values * (1 + noise)
    match.game.project(trials)
    return np.where(trials == values, values * (1 - noise), trials)
