"""Playing an instance exactly, and finding where floats played it otherwise."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from nashgym.constraints.base import Constraint
from nashgym.core.arrays import Floats
from nashgym.core.display import short_form
from nashgym.core.instance import Instance
from nashgym.game.game import Match
from nashgym.game.outcome import Outcome
from nashgym.game.referee import play_instance
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.meter import UnprovedError
from nashgym.numeric.rationals import rationals
from nashgym.numeric.solvers.optimum import solve
from nashgym.usercode.exactly import NotExactError, else_floats, exact_play
from nashgym.usercode.rules import MANY_RUNS, Rule

# Floats and rationals agree if no item moves an agent's utility by more than this part of it.
AGREEMENT = 1e-9
_UNDERFLOW = 1e-290

# What exact play may cost, roughly in microseconds, for `verify` and during an attack.
FULL_EFFORT, QUICK_EFFORT = 3e8, 1e7


# A user's rule has floats to fall back on, so less is spent on it.
_USERS_PART = 0.1


def play_exactly(
    rule: Rule, instance: ExactInstance, effort: float, seed: int = 0, as_meant: bool = False
) -> tuple[ExactPlay, str | None]:
    """The play, and why it had to be in floats, if it had.

    A built-in raises `UnprovedError` once `effort` is spent. A user's rule that cannot run on
    rationals is shown the nearest floats, and its shares are taken as they come.
    """
    try:
        if rule.runs > 1:
            raise NotExactError("it is randomised")
        if rule.is_built_in:
            return exact_play(rule, instance, effort, seed, as_meant), None
        with else_floats():
            return exact_play(rule, instance, effort * _USERS_PART, seed, as_meant), None
    except NotExactError as reason:
        floats = play_instance(rule, instance.in_floats(), seed).shares[0]
        return ExactPlay.of(instance, floats), str(reason)


def legal_neighbour(constraint: Constraint, instance: Instance) -> ExactInstance:
    """The instance that a proof would be about."""
    exact = ExactInstance.of(instance)
    return constraint.rule_on(exact, rationals(solve(instance).utilities)).nudged or exact


def is_legal_as_printed(constraint: Constraint, instance: Instance) -> bool:
    """Whether the digits of its LaTeX table meet the constraint exactly."""
    printed = [[mpq(Fraction(short_form(x))) for x in row] for row in instance.worth.tolist()]
    exact = replace(ExactInstance.of(instance, as_written=True), worth=printed)
    ruling = constraint.rule_on(exact, rationals(solve(instance).utilities))
    return ruling.legal and ruling.nudged is None


def is_unbounded_exactly(match: Match, values: Floats) -> bool:
    """False if the ratio is infinite only by rounding, in play or in meeting the constraint."""
    instance, objective = match.game.instance(values), match.game.objective
    if match.allocator.runs > 1:  # or only by the luck of a few runs
        match = replace(match, allocator=replace(match.allocator, runs=MANY_RUNS))
    try:
        exact = legal_neighbour(match.game.constraint, instance)
        play, _ = play_exactly(match.allocator, exact, QUICK_EFFORT)
        if objective.starvation_is_infinite:
            return not all(play.utilities)
        optimal = Outcome(instance, match.allocator, objective).hindsight.shares
        return bool(objective.proven_ratio(exact, play, optimal) == math.inf)
    except (UnprovedError, NotExactError):
        return True


def first_disagreement(
    exact: ExactPlay, worth: Floats, shares: Floats, starvation_matters: bool = True
) -> int | None:
    """The first item that the float `shares` split differently enough to matter."""
    nearest = np.array([[float(share) for share in row] for row in exact.shares])
    utilities = np.minimum([float(u) for u in exact.utilities], (shares * worth).sum(axis=0))
    gaps = np.abs(nearest - shares)
    if not starvation_matters:
        gaps[gaps < _UNDERFLOW] = 0
    differs = (gaps * worth > AGREEMENT * utilities).any(axis=1)
    if differs.any():
        return int(differs.argmax())
    # A share may be too small for a float and still keep an agent from starving.
    for agent in np.flatnonzero(utilities == 0) if starvation_matters else ():
        for item, row in enumerate(exact.shares):
            if row[agent] and worth[item, agent]:
                return item
    return None
