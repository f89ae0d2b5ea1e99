"""A plan, checked in full before any work starts, and its cells."""

import itertools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.choosing import as_adversary
from nashgym.adversaries.learned.folder import RECORD as POLICY_RECORD
from nashgym.adversaries.learned.recipe import ALGORITHMS
from nashgym.adversaries.searching import Budget
from nashgym.constraints.base import Constraint
from nashgym.core.arrays import Json
from nashgym.core.errors import InputError, brief, check_seconds, require, suggest, whole_number
from nashgym.core.instance import checked_weights
from nashgym.core.specs import split_spec
from nashgym.game.game import (
    DEFAULT_AGENTS,
    DEFAULT_CONSTRAINT,
    DEFAULT_ITEMS,
    check_size,
    count_weights,
    unequal_or_none,
)
from nashgym.objectives.base import Objective
from nashgym.storage.atomic import PathLike
from nashgym.storage.documents import read_toml
from nashgym.storage.sweep_folder import Cell
from nashgym.studies.sweep.ordering import next_smaller
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.loading import fingerprint
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import Rule, as_rule

MAX_CELLS = 100_000

_AXES: dict[str, list[Any]] = {
    "allocators": [],
    "constraints": [DEFAULT_CONSTRAINT],
    "agents": [DEFAULT_AGENTS],
    "items": [DEFAULT_ITEMS],
    "objectives": ["nash"],
    "adversaries": ["auto"],
    "seeds": [0],
}
_BUDGETS = ("evaluations", "seconds", "steps")
_DEFAULT_SECONDS, _DEFAULT_PATIENCE = 10.0, 60.0


@dataclass(frozen=True)
class Plan:
    """The cells, and the objects that their specs name. Training has no adversary object.

    `smaller` has, for a cell, those of a smaller or tighter game whose finds it starts from.
    """

    cells: list[Cell]
    allocators: dict[str, Rule]
    constraints: dict[str, Constraint]
    objectives: dict[str, Objective]
    adversaries: dict[str, Adversary]
    patience: float
    smaller: dict[Cell, list[Cell]]


def read_plan(plan: PathLike | Json) -> Plan:
    if isinstance(plan, dict):
        return _parse(plan, Path())
    document = read_toml(plan)
    try:
        return _parse(document, Path(plan).parent)
    except InputError as error:
        raise InputError(f"{plan}: {error}") from None


def _parse(document: Json, home: Path) -> Plan:
    for key in document:
        known = [*_AXES, *_BUDGETS, "weights", "patience"]
        require(key in known, f"unknown key {brief(key)}; {suggest(str(key), known)}")
    weights = _weights(document.get("weights", []))
    defaults = _AXES | ({"agents": list(weights)} if weights else {})
    axes = {name: _axis(name, document.get(name, default)) for name, default in defaults.items()}
    require(
        not weights or set(axes["agents"]) == weights.keys(),
        "each number under agents needs weights of that length, and the other way round",
    )
    count = math.prod(map(len, axes.values())) * max(map(len, weights.values()), default=1)
    require(count <= MAX_CELLS, f"the plan has {count:,} cells; {MAX_CELLS:,} at most")
    check_size(max(axes["agents"]), max(axes["items"]))
    budget = Budget.of(document.get("seconds"), document.get("evaluations"), _DEFAULT_SECONDS)
    steps = whole_number("steps", document["steps"], 1) if "steps" in document else None
    check_seconds(patience := document.get("patience", _DEFAULT_PATIENCE), "patience")
    trains = [name for name in axes["adversaries"] if name in ALGORITHMS]
    require(
        trains or not steps, f"steps is for training; list one of {ALGORITHMS} under adversaries"
    )
    require(
        not trains or steps or budget.seconds, "training needs steps or seconds, not evaluations"
    )
    code: dict[str, str] = {}
    allocators = _parts(axes["allocators"], as_rule, home, code)
    constraints = _parts(axes["constraints"], as_constraint, home, code)
    objectives = _parts(axes["objectives"], as_objective, home, code)
    adversaries = {s: as_adversary(_from(home, s)) for s in axes["adversaries"] if s not in trains}
    code |= {spec: adversary.fingerprint() for spec, adversary in adversaries.items()}
    for constraint, lists in itertools.product(constraints.values(), weights.values()):
        for vector in filter(None, lists):
            constraint.check_weights(np.array(vector))
    axes |= {
        "allocators": [*allocators],
        "constraints": [*constraints],
        "objectives": [*objectives],
    }
    cells = []
    for settings in itertools.product(*axes.values()):
        cell = Cell(*settings)
        if cell.adversary in trains and steps:
            cell = replace(cell, steps=steps)
        else:
            seconds = budget.seconds and float(budget.seconds)
            cell = replace(cell, evaluations=budget.evaluations, seconds=seconds)
        named = cell.allocator, cell.adversary, cell.constraint, cell.objective
        cell = replace(cell, code="".join(code.get(spec, "") for spec in named))
        cells += [replace(cell, weights=vector) for vector in weights.get(cell.agents, [None])]
    searching = [
        c for c in cells if c.adversary in adversaries and adversaries[c.adversary].searches
    ]
    smaller = next_smaller(searching, constraints)
    return Plan(cells, allocators, constraints, objectives, adversaries, patience, smaller)


def _parts(
    specs: list[str], make: Callable[[str], Any], home: Path, code: dict[str, str]
) -> dict[str, Any]:
    """Each under the name that the plan gives it. Their fingerprints are added to `code`."""
    parts = {}
    for spec in specs:
        part = make(_from(home, spec))
        digest, name = fingerprint(part.name), split_spec(spec)[0]
        if isinstance(part, Rule):
            part = replace(part, name=name) if digest and not part.is_built_in else part
        elif digest:
            part.spec = name + part.spec.removeprefix(part.name)
        parts[part.spec], code[part.spec] = part, digest
    return parts


def _weights(given: Any) -> dict[int, list[tuple[float, ...] | None]]:
    """One list of weights or several, by their length."""
    require(
        isinstance(given, list), f"weights is a list of numbers, or several, not {brief(given)}"
    )
    by_length: dict[int, list[tuple[float, ...] | None]] = {}
    for vector in given if all(isinstance(entry, list) for entry in given) else [given]:
        weights = unequal_or_none(checked_weights(vector, count_weights(vector)))
        if weights not in by_length.setdefault(len(vector), []):
            by_length[len(vector)].append(weights)
    return by_length


def _axis(name: str, given: Any) -> list[Any]:
    values = given if isinstance(given, list) else [given]
    require(values, f"{name} needs at least one entry")
    for value in values:
        if name in ("agents", "items", "seeds"):
            require(whole_number(name, value, int(name != "seeds")) < 2**63, f"{name} is too large")
        else:
            split_spec(value)
    return list(dict.fromkeys(values))


def _from(home: Path, spec: str) -> str:
    """A file or a policy folder is looked for beside the plan, and then in the working folder."""
    file = split_spec(spec)[0].rpartition(":")[0]
    needed = home / file if file.endswith(".py") else home / spec / POLICY_RECORD
    return str(home / spec) if os.path.isfile(needed) else spec  # noqa: PTH113 (never raises)
