"""The studies of an instance that is already there: replay, compare, verify and over_time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.allocators.base import ALLOCATORS
from nashgym.constraints.base import Constraint
from nashgym.core.errors import AllocatorError, require, whole_number
from nashgym.core.instance import MEAN_SHARES, Instance, checked_score, origin_of, without_ratio
from nashgym.envs.hidden import Allocators
from nashgym.game.outcome import Outcome, additive_envy, batch_of, relative_regret, spending
from nashgym.game.runs import Runs
from nashgym.numeric.solvers.batch import solve_batch, with_stand_in
from nashgym.numeric.solvers.optimum import budgets_of, solve
from nashgym.objectives.base import Objective, Play
from nashgym.objectives.envy import best_bundles
from nashgym.processes.workers import result_apart
from nashgym.proofs.exact_play import FULL_EFFORT
from nashgym.results.fault import Fault
from nashgym.results.floor import Floor
from nashgym.results.joint import JointReplay, JointVerification
from nashgym.results.replay import Comparison, Curves, Replay, Row
from nashgym.results.verification import Verification
from nashgym.storage.floor_library import names_floor
from nashgym.studies.estimates import fair_replay
from nashgym.studies.evaluation import make_replay, make_verification
from nashgym.studies.floor import verify_floor
from nashgym.studies.stored_game import (
    allocators_for,
    as_played_under,
    as_recorded_for,
    constraint_for,
    is_recorded,
    load_with_weights,
    objective_for,
    score_for,
    with_predictions,
)
from nashgym.usercode.calls import watched
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.objectives import ObjectiveLike, is_spec_of
from nashgym.usercode.rules import AllocatorLike, Rule, as_rule, is_plain_data, named_rule


@watched
def replay(
    instance: Any,
    allocator: Allocators | None = None,
    *,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    seed: int | None = None,
    runs: int = 1,
    patience: float | None = None,
    predictions: str | None = None,
    score: str | None = None,
) -> Any:
    """Play an allocator on an instance, or on anything that `load` reads.

    It returns a `Replay`, or for a list of several allocators a `JointReplay`.

    Args:
        instance: an `Instance`, or anything that `load` reads.
        allocator, objective, weights, seed: by default those that the instance records.
        runs: score this many runs. A randomised allocator gets a single run only with a `seed`
            and no `score`, and otherwise up to 1,024.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        predictions: "exact" tells it the true totals, and "announced" those of the instance's
            constraint. By default it is told the stored ones.
        score: of a randomised allocator, "mean-shares" or "each-run". By default the recorded one.
    """
    instance = with_predictions(load_with_weights(instance, weights), predictions)
    rules = allocators_for(instance, allocator)
    goal = objective_for(instance, objective)
    drawn = (origin_of(instance).seed or 0) if seed is None else whole_number("seed", seed, 0)
    runs = whole_number("runs", runs, 1)
    scored = score_for(instance, score)

    def replay_of(rule: Rule, place: int) -> Replay:
        own = as_recorded_for(instance, rule, place)
        if runs == 1 and (seed is None or score is not None):
            return fair_replay(own, rule, goal, drawn, scored)
        return make_replay(Outcome(own, rule, goal, drawn, runs=Runs(runs, scored)))

    replays = [replay_of(rule, place) for place, rule in enumerate(rules)]
    return replays[0] if len(replays) == 1 else JointReplay(instance, replays)


@watched
def compare(
    instance: Any,
    also: Sequence[AllocatorLike] = (),
    *,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    patience: float | None = None,
    score: str | None = None,
    predictions: str | None = None,
) -> Comparison:
    """Play every built-in allocator, the one that the instance records, and those in `also`.

    Each of your own plays in a process of its own. One that hangs, crashes or returns nonsense
    is listed in the result's `faults`, and the others are still scored.

    Args:
        instance: an `Instance`, or anything that `load` reads.
        also: more allocators, each a spec, a function, a class or an object.
        objective, weights: by default those that the instance records.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        score: of a randomised allocator, "mean-shares" or "each-run". By default the recorded one.
        predictions: "exact" tells them the true totals, and "announced" those of the instance's
            constraint. By default they are told the stored ones.
    """
    instance = with_predictions(load_with_weights(instance, weights), predictions)
    scored = score_for(instance, score)
    goal = objective_for(instance, objective)
    optimum = solve(instance)

    def row_of(allocator: AllocatorLike) -> Row:
        return Row.of(fair_replay(instance, as_rule(allocator), goal, 0, scored, optimum=optimum))

    extra: Any = also if isinstance(also, list | tuple) else [also]
    specs = [*ALLOCATORS.built_in, *_recorded(instance), *filter(_is_built_in, extra)]
    rows = list(map(row_of, dict.fromkeys(as_rule(spec).spec for spec in specs)))
    faults = {}
    # An allocator that is given twice plays once, and an object need not be hashable.
    distinct = {
        own if isinstance(own, str) else id(own): own for own in extra if not _is_built_in(own)
    }
    for own in distinct.values():
        try:
            rows.append(result_apart(partial(row_of, own)))
        except AllocatorError as error:
            name = own if isinstance(own, str) else error.spec
            faults[name] = replace(Fault.of(error), instance=instance)
    return Comparison(
        instance=instance, objective=goal.spec, optimum=optimum, rows=rows, faults=faults
    )


@watched
def verify(
    instance: Any,
    allocator: Allocators | None = None,
    *,
    constraint: ConstraintLike | None = None,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    patience: float | None = None,
    predictions: str | None = None,
    score: str | None = None,
) -> Any:
    """Re-check an instance, or a floor, in exact arithmetic.

    It returns a `Verification`, for a list of several allocators a `JointVerification`, and for a
    floor a `FloorVerification`.

    A stored ratio is checked when the allocator, the objective and the weights are the stored ones.

    Args:
        instance: an `Instance`, anything that `load` reads, a `Floor` or the file of one.
        allocator, constraint, objective, weights: by default those that the instance records.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        predictions: "announced" or "exact", to check it in that game and not in the recorded one.
        score: that of the estimate which is shown for a randomised allocator, as in `replay`.
    """
    if isinstance(instance, Floor) or names_floor(instance):
        require(allocator is None, "a floor is of every allocator; attack plays it against one")
        require(objective in (None, "nash"), "a floor's objective is nash")
        checked_score(score)  # a floor holds under both
        return verify_floor(instance, constraint, weights, predictions)
    instance = with_predictions(load_with_weights(instance, weights), predictions, constraint)
    rules = allocators_for(instance, allocator)
    goal = objective_for(instance, objective)
    scored = score_for(instance, score)
    limits = constraint_for(instance, constraint)
    checks = [
        verify_instance(as_recorded_for(instance, rule, place), rule, limits, goal, scored)
        for place, rule in enumerate(rules)
    ]
    return checks[0] if len(checks) == 1 else JointVerification(checks, origin_of(instance))


def verify_instance(
    instance: Instance,
    rule: Rule,
    limits: Constraint,
    goal: Objective,
    score: str = MEAN_SHARES,
    *,
    effort: float = FULL_EFFORT,
) -> Verification:
    """Check an instance exactly, and its stored ratio if that is of this rule and objective."""
    stored = origin_of(instance)
    claim = stored
    if not (is_recorded(rule, stored) and is_spec_of(goal, stored.objective or "nash")):
        claim = without_ratio(stored)
    instance = as_played_under(instance, limits)
    check = make_verification(
        instance=instance,
        rule=rule,
        constraint=limits,
        objective=goal,
        claim=claim,
        effort=effort,
    )
    if check.proof.is_randomised:
        runs = Runs(score=score).estimating(instance.items)
        many = Outcome(instance, rule, goal, stored.seed or 0, check.replay.optimum, runs=runs)
        check = replace(check, estimate=make_replay(many))
    if claim is not stored and (stored.ratio or stored.starved):
        return replace(check, ignores_stored_ratio=True)
    return check


def _is_built_in(allocator: AllocatorLike) -> bool:
    """Return whether an allocator is built in, without importing anything."""
    if isinstance(allocator, str):
        return is_plain_data(allocator)
    return named_rule(allocator).is_built_in


def _recorded(instance: Instance) -> list[str]:
    origin = origin_of(instance)
    specs = [each.allocator for each in origin.allocators or [origin]]
    return [spec for spec in specs if spec and is_plain_data(spec)]


def over_time(replay: Replay, points: int = 50) -> Curves:
    """Return the curves of a replay at up to `points` prefixes, evenly spaced on a log scale.

    Args:
        replay: what `replay` returned.
        points: the most prefixes to measure.
    """
    instance = replay.instance
    budgets = budgets_of(replay.instance.weights)
    ends = np.geomspace(instance.items, 1, whole_number("points", points, 1))
    lengths = np.unique(ends.round().astype(np.int64))
    paid = spending(batch_of(replay)._replace(weights=budgets))
    rows = []
    for length in lengths:
        worth = instance.worth[None, :length]
        shares = replay.shares[None, :length]
        utilities = (worth * shares).sum(axis=1)
        padded, idle = with_stand_in(worth)
        optimal = solve_batch(padded, budgets).utilities
        relative = np.where(idle, 0, relative_regret(utilities, optimal))
        envy = additive_envy(best_bundles(Play(worth, shares, utilities, budgets)), utilities)
        spent = paid[None, :length].sum(axis=1)
        rows.append(
            np.vstack([relative * optimal / length, relative, envy / length, spent / length])
        )
    regrets, relative_regrets, envies, spendings = np.stack(rows, axis=1)
    return Curves(
        items=lengths,
        regret=regrets,
        relative_regret=relative_regrets,
        envy=envies,
        spending=spendings,
    )
