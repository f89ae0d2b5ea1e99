"""Filling in from an instance's file what the user did not say."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.allocators.base import ALLOCATORS
from nashgym.constraints.base import CONSTRAINTS, Constraint
from nashgym.constraints.predicted import Predicted
from nashgym.core.arrays import Floats
from nashgym.core.display import weights_text
from nashgym.core.errors import brief, require
from nashgym.core.instance import (
    ANNOUNCED,
    EXACT,
    OF_AN_ALLOCATOR,
    Instance,
    Origin,
    checked_prediction_mode,
    checked_score,
    checked_weights,
    is_told_totals,
    origin_of,
    without_ratio,
)
from nashgym.core.specs import is_same_spec
from nashgym.envs.hidden import Allocators, as_list
from nashgym.files import load, records
from nashgym.game.game import Game
from nashgym.objectives.base import OBJECTIVES, Objective
from nashgym.usercode.constraints import ConstraintLike, announced_by, as_constraint
from nashgym.usercode.objectives import ObjectiveLike, as_objective
from nashgym.usercode.rules import AllocatorLike, Rule, as_rule, is_plain_data


def load_with_weights(source: Any, weights: ArrayLike | None) -> Instance:
    """Load an instance with these weights. If they differ from its own, its ratio is dropped."""
    instance = load(source)
    if weights is None:
        return instance
    if np.array_equal(checked_weights(weights, instance.agents), instance.weights):
        return instance
    origin = instance.origin and without_ratio(instance.origin)
    notes = [*instance.notes, f"The weights are those given, {weights_text(np.asarray(weights))}."]
    return instance.replace(weights=weights, origin=origin, notes=notes)


def with_predictions(
    instance: Instance, predictions: str | None, constraint: ConstraintLike | None = None
) -> Instance:
    """Return the instance in the game with these predictions. Another game drops its ratio."""
    origin = origin_of(instance)
    recorded = origin.prediction_mode or ANNOUNCED
    if predictions is None:
        return instance
    if checked_prediction_mode(predictions) == recorded and instance.predictions is not None:
        return instance
    if predictions == EXACT:
        told = instance.totals
    else:
        is_known = not origin.constraint or CONSTRAINTS.is_built_in(origin.constraint)
        require(
            is_known or constraint is not None,
            f"the file's constraint {brief(origin.constraint, 200)} is not built in, so what it "
            "announces is unknown; verify takes it as --constraint, with --predictions",
        )
        told = announced_by(constraint_for(instance, constraint), instance.items, instance.weights)
    mode = EXACT if predictions == EXACT else None
    origin = replace(without_ratio(origin), prediction_mode=mode)
    return instance.replace(predictions=told, origin=origin, notes=instance.notes)


def allocator_for(instance: Instance, allocator: AllocatorLike | None) -> Rule:
    if allocator is not None:
        return as_rule(allocator)
    spec = origin_of(instance).allocator
    listed = "; ".join(str(each.allocator) for each in origin_of(instance).allocators or ())
    require(
        not listed,
        f"the instance names several allocators, [{listed}]; choose one with --allocator",
    )
    require(spec, "the instance names no allocator; give one, as in --allocator pace")
    if is_plain_data(str(spec)):
        return as_rule(str(spec))
    require(
        ":" in str(spec) or (origin_of(instance).parameters or {}).keys() != {"network"},
        f"the file names the folder {brief(spec, 200)}, which is not here; pass it as --allocator",
    )
    return as_rule(ALLOCATORS.stored(str(spec)))


def allocators_for(instance: Instance, allocators: Allocators | None) -> list[Rule]:
    """Return the allocator or the list that is given, or else the one that is recorded."""
    if allocators is not None:
        return [as_rule(each) for each in as_list(allocators)]
    specs = [str(each.allocator) for each in origin_of(instance).allocators or ()]
    require(
        all(map(is_plain_data, specs)),
        f"the file names {brief(specs, 200)}, which are not all built in; pass the first as "
        "--allocator, and each other as --also",
    )
    return [as_rule(spec) for spec in specs] or [allocator_for(instance, None)]


def as_recorded_for(instance: Instance, rule: Rule, place: int = 0) -> Instance:
    """Return a find against a list as a find against one of it: `rule`, if that is listed.

    Two lambdas have one name, so the one at `place` is tried first.
    """
    origin = origin_of(instance)
    if not (listed := origin.allocators):
        return instance
    own = next((x for x in listed[place:] + listed if is_recorded(rule, x)), listed[0])
    origin = replace(origin, allocators=None, **{key: getattr(own, key) for key in OF_AN_ALLOCATOR})
    return instance.replace(origin=origin, notes=instance.notes)


def is_recorded(rule: Rule, origin: Origin) -> bool:
    """Return whether `origin` names this rule, or no rule at all."""
    spec = origin.allocator
    if spec is None:
        return True
    if rule.network_rule and not ALLOCATORS.is_built_in(spec):  # a folder may have moved or grown
        return origin.parameters == rule.played_parameters
    if rule.is_built_in and ALLOCATORS.is_built_in(spec):
        return _settings(rule) == _settings(as_rule(spec))
    return is_same_spec(spec, rule.spec)


def _settings(rule: Rule) -> tuple[str, dict[str, Any]]:
    return rule.name, vars(rule.new())


def score_for(instance: Instance, score: str | None) -> str:
    return checked_score(origin_of(instance).score if score is None else score)


def objective_for(instance: Instance, objective: ObjectiveLike | None) -> Objective:
    if objective is None:
        objective = OBJECTIVES.stored(origin_of(instance).objective or "nash")
    return as_objective(objective)


def constraint_for(instance: Instance, constraint: ConstraintLike | None) -> Constraint:
    if constraint is None:
        constraint = CONSTRAINTS.stored(origin_of(instance).constraint or "free")
    return as_constraint(constraint)


def as_played_under(instance: Instance, constraint: Constraint) -> Instance:
    """Fill in the predictions that `predicted` announces, so that legality and play agree.

    Exact predictions are left out, so that they follow any change of the values.
    """
    if is_told_totals(instance):
        told = None if instance.has_exact_predictions else instance.predictions
        return instance.replace(predictions=told, origin=instance.origin, notes=instance.notes)
    is_predicted = isinstance(getattr(constraint, "own", constraint), Predicted)
    if instance.predictions is not None or not is_predicted:
        return instance
    told = announced_by(constraint, instance.items, instance.weights)
    text = weights_text(told if np.ptp(told) else told[:1])
    notes = [
        *instance.notes,
        f"No predictions are stored, so they are {text}, as {constraint.spec} announces.",
    ]
    return instance.replace(predictions=told, origin=instance.origin, notes=notes)


def records_for(game: Game) -> Floats:
    """Return the values of the library's records that are legal in this game, as a batch."""
    shape = game.items, game.agents
    sized = [record.worth for record in _library() if record.values.shape == shape]
    legal = [values for values in sized if not game.violation(values)]
    return np.array(legal).reshape(-1, *shape)


@functools.cache
def _library() -> list[Instance]:
    return [load(name) for name in records()]
