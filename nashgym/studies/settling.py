"""Stepping back from ties and boundaries that rounding decides, so that a find passes `verify`."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nashgym.adversaries.search.sampling import batch_size
from nashgym.adversaries.searching import Find
from nashgym.core.arrays import Floats
from nashgym.game.exact_play import QUICK_EFFORT, legal_neighbour
from nashgym.game.game import Match
from nashgym.numeric.exact_number import TooLongError
from nashgym.results.verification import Verification

_UNTYING_ROUNDS, _USERS_ROUNDS = 200, 4  # a user's allocator may be slow
_MOST_FINDS = 16
_NOTICEABLE = 1e-3
_ROUNDING_DECIDED = "Search saw a higher ratio, but rounding decided it."


class Settled(NamedTuple):
    find: Find
    verified: bool
    note: str = ""


def settle(match: Match, finds: list[Find]) -> Settled:
    """The hardest instance at or beside one of `finds` that exact arithmetic confirms."""
    finds = sorted(finds, key=lambda find: -find.log_ratio)[:_MOST_FINDS]
    best, rng = None, np.random.default_rng(0)
    for find in finds:
        if best and best.log_ratio >= find.log_ratio - 1e-6:
            break
        for values in _neighbours(match, find.values, rng):
            try:
                check = verification_of(match, values)
            except TooLongError:
                return Settled(find, False, "It is too long for the quick exact check; run verify.")
            if check.passed:
                if best is None or math.log(check.ratio) > best.log_ratio:
                    best = Find(math.log(check.ratio), values, find.by)
                if match.allocator.runs > 1:  # an estimate is not worth a closer look
                    return Settled(best, True)
                if best.log_ratio >= find.log_ratio - 1e-6:
                    break
    if best:
        fell = best.log_ratio < finds[0].log_ratio - _NOTICEABLE
        return Settled(best, True, _ROUNDING_DECIDED if fell else "")
    return Settled(finds[0], False, "Rounding decides its play, so it does not pass verify.")


def verification_of(match: Match, values: Floats) -> Verification:
    game = match.game
    parts = match.allocator, game.constraint, game.objective
    return Verification(game.instance(values), *parts, effort=QUICK_EFFORT)


def _neighbours(match: Match, values: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    game = match.game
    yield values
    yield game.constraint.projected(values, game.weights)
    for width in (1e-10, 1e-7):
        yield _untied(match, values, width, rng)
    # All else failed, so the ratio owed something to being a hair outside the constraint.
    yield np.array(legal_neighbour(game.constraint, game.instance(values)).in_floats().values)


def _untied(match: Match, values: Floats, width: float, rng: np.random.Generator) -> Floats:
    """`values` shaken so that no tie is left, and steered to play as it did in floats."""
    wanted = match.play(np.array(values[None]), rng).shares[0]
    count, best, matched = batch_size(match, 64), values, -1
    for _ in range(_UNTYING_ROUNDS if match.allocator.is_built_in else _USERS_ROUNDS):
        shaken = _shaken(match, values, width, count, rng)
        trials = np.where(rng.random(shaken.shape) < (0.15 if matched >= 0 else 1), shaken, best)
        match.game.project(trials)
        alike = (np.abs(match.play(trials, rng).shares - wanted) < 1e-3).all(axis=2)
        leading = alike.cumprod(axis=1).sum(axis=1)
        if leading.max() >= matched:
            best, matched = trials[leading.argmax()], leading.max()
        if matched == len(values):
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
