"""Stepping back from ties and boundaries that rounding decides, so that a find passes `verify`."""

import math
import time
from collections.abc import Iterator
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

_UNTYING_ROUNDS, _SLOW_UNTYING_ROUNDS = 200, 4
_MOST_FINDS = 16
_SECONDS_A_VALUE, _CLOSING_PLAYS, _LEAST_SECONDS = 1.2e-5, 5, 2.0
_NOTICEABLE = 1e-3
_ROUNDING_DECIDED = "Search saw a higher ratio, but rounding decided it."


class Settled(NamedTuple):
    find: Find
    verified: bool
    note: str = ""


class Allowance(NamedTuple):
    """The seconds that the end of a search is expected to take, and those that its check may."""

    expected: float = 0.0
    check: float = math.inf

    @classmethod
    def of(cls, match: Match, seconds: float | None, one_play: float) -> "Allowance":
        """Only a budget in seconds is held to. A check that cannot fit in it is left to verify."""
        if seconds is None:
            return cls()
        plays = _CLOSING_PLAYS * one_play
        check = match.game.agents * match.game.items * _SECONDS_A_VALUE + plays
        if check > max(seconds / 4, _LEAST_SECONDS / 2):
            return cls(min(plays, seconds / 2), 0.0)
        return cls(min(plays + check, seconds / 2), check + max(seconds / 10, _LEAST_SECONDS))


def settle(match: Match, finds: list[Find], seconds: float = math.inf) -> Settled:
    """The hardest instance at or beside one of `finds` that exact arithmetic confirms in time."""
    finds = sorted(finds, key=lambda find: -find.log_ratio)[:_MOST_FINDS]
    deadline, best, rng = time.perf_counter() + seconds, None, np.random.default_rng(0)
    try:
        for find in finds:
            if best and best.log_ratio >= find.log_ratio - 1e-6:
                break
            for values in _neighbours(match, find.values, rng, deadline):
                check = _verification(match, values, deadline)
                if check.passed and check.disagreement is None:
                    if best is None or math.log(check.ratio) > best.log_ratio:
                        best = Find(math.log(check.ratio), values, find.by)
                    if best.log_ratio >= find.log_ratio - 1e-6:
                        break
    except UnprovedError:
        if best is None:
            return Settled(finds[0], False, "There was no time for the exact check; run verify.")
    if best:
        fell = best.log_ratio < finds[0].log_ratio - _NOTICEABLE
        return Settled(best, True, _ROUNDING_DECIDED if fell else "")
    return Settled(finds[0], False, "Rounding decides its play, so it does not pass verify.")


def _verification(match: Match, values: Floats, deadline: float) -> Verification:
    game, left = match.game, deadline - time.perf_counter()
    if left <= 0:
        raise TooLongError
    parts = match.allocator, game.constraint, game.objective
    # A user's rule is given a tenth of the effort, and then falls back on floats.
    effort = min(QUICK_EFFORT, left * (1e6 if match.allocator.is_built_in else 5e6))
    return make_verification(game.instance(values), *parts, effort=effort)


def _neighbours(
    match: Match, values: Floats, rng: np.random.Generator, deadline: float
) -> Iterator[Floats]:
    game = match.game
    yield values
    yield game.constraint.projected(values, game.weights)
    for width in (1e-10, 1e-7):
        with seeded_globals(0):
            untied = _untied(match, values, width, rng, deadline)
        yield untied
    # All else failed, so the ratio owed something to being a hair outside the constraint.
    yield np.array(legal_neighbour(game.constraint, game.instance(values)).in_floats().values)


def _untied(
    match: Match, values: Floats, width: float, rng: np.random.Generator, deadline: float
) -> Floats:
    """`values` shaken so that no tie is left, and steered to play as it did in floats."""
    wanted = match.play(np.array(values[None]), rng).shares[0]
    count, best, matched = batch_size(match, 64), values, -1
    give_up = (3 * time.perf_counter() + deadline) / 4
    for _ in range(_UNTYING_ROUNDS if match.allocator.is_cheap else _SLOW_UNTYING_ROUNDS):
        shaken = _shaken(match, values, width, count, rng)
        trials = np.where(rng.random(shaken.shape) < (0.15 if matched >= 0 else 1), shaken, best)
        match.game.project(trials)
        alike = (np.abs(match.play(trials, rng).shares - wanted) < 1e-3).all(axis=2)
        leading = alike.cumprod(axis=1).sum(axis=1)
        if leading.max() >= matched:
            best, matched = trials[leading.argmax()], leading.max()
        if matched == len(values) or time.perf_counter() > give_up:
            break
    return best


def _shaken(
    match: Match, values: Floats, width: float, count: int, rng: np.random.Generator
) -> Floats:
    """Copies with relative noise. Noise that the constraint would clip away is reflected."""
    noise = (
        width
        * rng.standard_normal((count, *values.shape))
        * 10 ** rng.uniform(-1, 1, (count, *values.shape))
    )
    trials = values * (1 + noise)
    match.game.project(trials)
    return np.where(trials == values, values * (1 - noise), trials)
