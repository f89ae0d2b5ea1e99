"""`replay`, `compare` and `verify`: looking at an instance that is already there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.entrant import AllocatorLike, Entrant, as_entrant
from nashgym.errors import whole_number
from nashgym.exact.verification import Verification
from nashgym.game.comparison import Comparison
from nashgym.game.replay import Replay
from nashgym.instance import Instance
from nashgym.objectives.base import OBJECTIVES
from nashgym.specs import split_spec
from nashgym.studies.stored_game import (
    allocator_for,
    as_played_under,
    constraint_for,
    load,
    objective_for,
    origin_of,
    stored_allocator,
)


def replay(
    instance: Any,
    allocator: AllocatorLike | None = None,
    *,
    objective: str | None = None,
    seed: int | None = None,
    runs: int = 1,
) -> Replay:
    """Play an allocator on an instance, or on anything that `load` reads.

    The allocator, objective and seed default to those that the instance records. For a randomised
    allocator, `runs` above 1 scores the mean shares of that many runs.
    """
    instance = load(instance)
    entrant = replace(allocator_for(instance, allocator), runs=whole_number("runs", runs, 1))
    seed = (origin_of(instance).seed or 0) if seed is None else whole_number("seed", seed, 0)
    return Replay(instance, entrant, objective_for(instance, objective), seed)


def compare(
    instance: Any, also: Sequence[AllocatorLike] = (), *, objective: str | None = None
) -> Comparison:
    """Play every built-in allocator, the one that the instance records, and those in `also`."""
    instance = load(instance)
    entrants = [*map(as_entrant, ALLOCATORS.built_in), *_recorded(instance)]
    extra: Any = also if isinstance(also, list | tuple) else [also]
    entrants += map(as_entrant, extra)
    unique = {(entrant.spec, id(entrant.source)): entrant for entrant in entrants}
    return Comparison(instance, list(unique.values()), objective_for(instance, objective))


def verify(
    instance: Any,
    allocator: AllocatorLike | None = None,
    *,
    constraint: str | None = None,
    objective: str | None = None,
) -> Verification:
    """Re-check an instance in exact arithmetic. What is not given comes from the instance.

    A stored ratio is checked when the allocator and the objective are the stored ones.
    """
    instance = load(instance)
    entrant, goal = allocator_for(instance, allocator), objective_for(instance, objective)
    claim, unchecked = origin_of(instance), False
    if not (_is_recorded(entrant, instance) and goal == OBJECTIVES.make(claim.objective or "nash")):
        unchecked = claim.ratio is not None or bool(claim.starved)
        claim = replace(claim, ratio=None, starved=None)
    rules = constraint_for(instance, constraint)
    check = Verification(as_played_under(instance, rules), entrant, rules, goal, claim)
    check.caveats += [
        "The stored ratio is of another allocator or objective, so it is not checked."
    ] * unchecked
    return check


def _recorded(instance: Instance) -> list[Entrant]:
    spec = origin_of(instance).allocator
    return [stored_allocator(spec)] if spec and ALLOCATORS.is_built_in(spec) else []


def _is_recorded(entrant: Entrant, instance: Instance) -> bool:
    spec = origin_of(instance).allocator
    if spec is None:
        return True
    if entrant.has_exact_twin:
        return any(_settings(entrant) == _settings(other) for other in _recorded(instance))
    # The same file may be named from another folder, or its function passed from Python.
    name, texts = split_spec(spec)
    own_name, own_texts = split_spec(entrant.spec)
    return ":" in name and (name.split(":")[-1], texts) == (own_name.split(":")[-1], own_texts)


def _settings(entrant: Entrant) -> tuple[str, dict[str, Any]]:
    return entrant.name, vars(entrant.new())
