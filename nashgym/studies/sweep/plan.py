"""A plan, checked in full before any work starts, and its cells."""

import hashlib
import itertools
import json
import math
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.choosing import as_adversary
from nashgym.adversaries.hunt import Budget, check_seconds
from nashgym.adversaries.learned.folder import RECORD as POLICY_RECORD
from nashgym.adversaries.learned.recipe import ALGORITHMS
from nashgym.allocators.entrant import Entrant, as_entrant
from nashgym.arrays import Json
from nashgym.constraints.base import CONSTRAINTS
from nashgym.errors import InputError, brief, require, suggest, whole_number
from nashgym.files.atomic import PathLike
from nashgym.files.documents import read_toml
from nashgym.game.rules import DEFAULT_AGENTS, DEFAULT_CONSTRAINT, DEFAULT_ITEMS, check_size
from nashgym.objectives.base import OBJECTIVES
from nashgym.specs import split_spec
from nashgym.user_code import fingerprint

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
class Cell:
    """One attack, or with an RL algorithm as the adversary, one training run.

    `code` is a fingerprint of any user's code or policy, so that editing it makes a new cell.
    """

    allocator: str
    constraint: str
    agents: int
    items: int
    objective: str
    adversary: str
    seed: int
    evaluations: int | None = None
    seconds: float | None = None
    steps: int | None = None
    code: str = ""

    @property
    def id(self) -> str:
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Plan:
    """The cells, and the objects that their specs name. Training has no adversary object."""

    cells: list[Cell]
    allocators: dict[str, Entrant]
    adversaries: dict[str, Adversary]
    patience: float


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
        known = [*_AXES, *_BUDGETS, "patience"]
        require(key in known, f"unknown key {brief(key)}; {suggest(str(key), known)}")
    axes = {name: _axis(name, document.get(name, default)) for name, default in _AXES.items()}
    count = math.prod(map(len, axes.values()))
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
    for registry, name in ((CONSTRAINTS, "constraints"), (OBJECTIVES, "objectives")):
        axes[name] = list(dict.fromkeys(registry.make(spec).spec for spec in axes[name]))
    allocators, code = {}, {}
    for spec in axes["allocators"]:
        found = as_entrant(_from(home, spec))
        entrant = replace(found, name=split_spec(spec)[0])
        allocators[entrant.spec], code[entrant.spec] = entrant, fingerprint(found.name)
    adversaries = {s: as_adversary(_from(home, s)) for s in axes["adversaries"] if s not in trains}
    code |= {spec: adversary.fingerprint() for spec, adversary in adversaries.items()}
    cells = []
    axes["allocators"] = list(allocators)
    for settings in itertools.product(*axes.values()):
        cell = Cell(*settings)
        if cell.adversary in trains and steps:
            cell = replace(cell, steps=steps)
        else:
            cell = replace(
                cell,
                evaluations=budget.evaluations,
                seconds=budget.seconds and float(budget.seconds),
            )
        cells.append(replace(cell, code=code[cell.allocator] + code.get(cell.adversary, "")))
    return Plan(cells, allocators, adversaries, patience)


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
