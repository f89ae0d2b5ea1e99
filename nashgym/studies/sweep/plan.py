"""A plan, checked in full before any work starts, and its cells."""

import graphlib
import itertools
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.learned.folder import RECORD as POLICY_RECORD
from nashgym.adversaries.learned.recipe import ALGORITHMS
from nashgym.adversaries.lookup import as_adversary
from nashgym.adversaries.search.runtime import Budget
from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.network_file import names_network
from nashgym.constraints.base import CONSTRAINTS, Constraint
from nashgym.core.arrays import Json
from nashgym.core.errors import (
    InputError,
    brief,
    check_seconds,
    require,
    suggest,
    whole_number,
    without_numpy,
)
from nashgym.core.instance import (
    ANNOUNCED,
    EXACT,
    MEAN_SHARES,
    checked_prediction_mode,
    checked_score,
    checked_weights,
)
from nashgym.core.registry import Registry
from nashgym.core.specs import split_spec
from nashgym.disk.atomic import PathLike
from nashgym.disk.documents import read_toml
from nashgym.game.game import (
    DEFAULT_AGENTS,
    DEFAULT_CONSTRAINT,
    DEFAULT_ITEMS,
    check_size,
    count_weights,
    unequal_or_none,
)
from nashgym.objectives.base import OBJECTIVES, Objective
from nashgym.storage.sweep_folder import Cell
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.fingerprints import Fingerprint, object_fingerprint
from nashgym.usercode.lookup import fingerprint_of
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import Rule, as_rule
from nashgym.usercode.sources import Sources, is_same_file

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
_DEFAULT_SECONDS = 10.0  # for each cell
_DEFAULT_PATIENCE = 60.0  # generous, since cells share their machine and nobody watches them
_INTEGER_LIMIT = 2**63  # of TOML's integers, and of NumPy's
# Each costs a look in the folder for every cell. The parts of a real cell give a handful.
_MOST_EARLIER = 256


@dataclass
class PlanCode:
    """What the fingerprints of a plan's parts add up to.

    Attributes:
        earlier: for each `Cell.code`, those that the same cell may have been stored under.
        sources: the user's modules, as they were when they were fingerprinted.
        outdated: the files that were edited after an object of the plan had been made from them.
    """

    earlier: dict[str, list[str]] = field(default_factory=dict)
    sources: Sources = field(default_factory=dict)
    outdated: set[str] = field(default_factory=set)

    def add(self, parts: Sequence[Fingerprint]) -> str:
        """Return the `Cell.code` of a cell with these parts."""
        code = "".join(part.digest for part in parts)
        if not code:
            return code
        choices = [dict.fromkeys([part.digest, *part.earlier]) for part in parts]
        others = itertools.islice(itertools.product(*choices), 1, _MOST_EARLIER)
        self.earlier[code] = list(
            dict.fromkeys([*self.earlier.get(code, []), *map("".join, others)])
        )
        for part in parts:
            self.outdated.update(part.outdated)
            for name, source in part.sources.items():
                first = self.sources.setdefault(name, source)
                if first.text != source.text:
                    raise InputError(
                        f"{source.file} was edited while the plan was read; run this again"
                        if is_same_file(first.file, source.file)
                        else f"{first.file} and {source.file} are both imported as {name}, and "
                        "Python holds one module of a name; rename one, or sweep them apart"
                    )
        return code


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
    code: PlanCode


def read_plan(
    plan: PathLike | Json, predictions: str | None = None, score: str | None = None
) -> Plan:
    """Read a plan. `predictions` and `score` replace those that it lists."""
    chosen = {} if predictions is None else {"predictions": checked_prediction_mode(predictions)}
    chosen |= {} if score is None else {"score": checked_score(score)}
    if isinstance(plan, dict):
        return _parse(without_numpy(plan) | chosen, Path())
    document = read_toml(plan)
    try:
        return _parse(document | chosen, Path(plan).parent)
    except InputError as error:
        raise InputError(f"{plan}: {error}") from None


def _parse(document: Json, home: Path) -> Plan:
    for key in document:
        known = [*_AXES, *_BUDGETS, "weights", "predictions", "score", "patience"]
        require(key in known, f"unknown key {brief(key)}; {suggest(str(key), known)}")
    weights = _weights(_as_lists(document.get("weights", [])))
    defaults = _AXES | ({"agents": list(weights)} if weights else {})
    axes = {name: _axis(name, document.get(name, default)) for name, default in defaults.items()}
    require(
        not weights or set(axes["agents"]) == weights.keys(),
        "each number under agents needs weights of that length, and the other way round",
    )
    modes = _choices(document, "predictions", ANNOUNCED, checked_prediction_mode)
    scores = _choices(document, "score", MEAN_SHARES, checked_score)
    count = math.prod(map(len, [*axes.values(), modes, scores]))
    count *= max(map(len, weights.values()), default=1)
    require(count <= MAX_CELLS, f"the plan has {count:,} cells; {MAX_CELLS:,} at most")
    check_size(max(axes["agents"]), max(axes["items"]))
    budget = Budget.of(document.get("seconds"), document.get("evaluations"), _DEFAULT_SECONDS)
    steps = whole_number("steps", document["steps"], 1) if "steps" in document else None
    patience = check_seconds(document.get("patience", _DEFAULT_PATIENCE), "patience")
    trains = [name for name in axes["adversaries"] if name in ALGORITHMS]
    require(
        trains or not steps, f"steps is for training; list one of {ALGORITHMS} under adversaries"
    )
    require(
        not trains or steps or budget.seconds, "training needs steps or seconds, not evaluations"
    )
    require(
        not trains or EXACT not in modes,
        "training plays item by item, so it cannot be given exact predictions; sweep it apart",
    )
    allocators, allocator_code = _parts(axes["allocators"], as_rule, ALLOCATORS, home)
    constraints, constraint_code = _parts(axes["constraints"], as_constraint, CONSTRAINTS, home)
    objectives, objective_code = _parts(axes["objectives"], as_objective, OBJECTIVES, home)
    adversaries, adversary_code = _adversaries(axes["adversaries"], home)
    for constraint, lists in itertools.product(constraints.values(), weights.values()):
        for vector in filter(None, lists):
            constraint.check_weights(np.array(vector))
    axes |= {
        "allocators": [*allocators],
        "constraints": [*constraints],
        "objectives": [*objectives],
        "adversaries": [*adversary_code],
    }
    code = PlanCode()
    by_spec = allocator_code, adversary_code, constraint_code, objective_code
    codes = {
        specs: code.add([known[spec] for known, spec in zip(by_spec, specs, strict=True)])
        for specs in itertools.product(*by_spec)
    }
    cells = []
    for settings in itertools.product(*axes.values()):  # the axes are in the order of its fields
        cell = Cell(*settings)
        if cell.adversary in trains and steps:
            cell = replace(cell, steps=steps)
        else:
            seconds = budget.seconds and float(budget.seconds)
            cell = replace(cell, evaluations=budget.evaluations, seconds=seconds)
        named = cell.allocator, cell.adversary, cell.constraint, cell.objective
        cell = replace(cell, code=codes[named])
        cells += [
            replace(cell, weights=vector, predictions=mode, score=score)
            for vector in weights.get(cell.agents, [None])
            for mode, score in itertools.product(modes, scores)
        ]
    searching = [
        cell
        for cell in cells
        if cell.adversary in adversaries and adversaries[cell.adversary].searches
    ]
    return Plan(
        cells=cells,
        allocators=allocators,
        constraints=constraints,
        objectives=objectives,
        adversaries=adversaries,
        patience=patience,
        smaller=next_smaller(searching, constraints),
        code=code,
    )


def _parts(
    entries: list[Any], make: Callable[[Any], Any], registry: Registry[Any], home: Path
) -> tuple[dict[str, Any], dict[str, Fingerprint]]:
    """Return the parts and their fingerprints, each under the name that the plan gives it."""
    parts = {}
    fingerprints: dict[str, Fingerprint] = {}
    for entry in entries:
        given = _from(home, entry)
        part = make(given)
        is_built_in = registry.is_built_in(part.spec)
        fingerprint = Fingerprint() if is_built_in else fingerprint_of(registry, given)
        if isinstance(entry, str) and not is_built_in:
            name = split_spec(entry)[0]
            if isinstance(part, Rule):
                part = replace(part, name=name)
            else:
                part.spec = name + part.spec.removeprefix(part.name)
        _add(fingerprints, part.spec, fingerprint)
        parts[part.spec] = part
    return parts, fingerprints


def _adversaries(
    entries: list[Any], home: Path
) -> tuple[dict[str, Adversary], dict[str, Fingerprint]]:
    """Read the adversaries. A training algorithm has an empty fingerprint and no object."""
    adversaries = {}
    fingerprints: dict[str, Fingerprint] = {}
    for entry in entries:
        if entry in ALGORITHMS:
            fingerprints[entry] = Fingerprint()
            continue
        given = _from(home, entry)
        adversary = as_adversary(given)
        if isinstance(entry, str):
            spec = entry
            code = fingerprint_of(ADVERSARIES, given)
        else:
            spec = adversary.spec or type(entry).__name__
            code = object_fingerprint(entry)
        # An adversary's own fingerprint covers its weights, and begins with its code's or not.
        rest = adversary.fingerprint().removeprefix(code.digest)
        earlier = tuple(digest + rest for digest in (*code.earlier, ""))
        _add(fingerprints, spec, replace(code, digest=code.digest + rest, earlier=earlier))
        adversaries[spec] = adversary
    return adversaries, fingerprints


def _add(fingerprints: dict[str, Fingerprint], spec: str, fingerprint: Fingerprint) -> None:
    require(
        fingerprints.setdefault(spec, fingerprint).digest == fingerprint.digest,
        f"two different entries are both called {spec}; give each a __name__ of its own",
    )


def _as_lists(given: Any) -> Any:
    """Return tuples and ranges as the lists that a TOML file would have."""
    if isinstance(given, range):
        require(not given[MAX_CELLS:], f"a plan has {MAX_CELLS:,} cells at most")
    return [*map(_as_lists, given)] if isinstance(given, list | tuple | range) else given


def _weights(given: Any) -> dict[int, list[tuple[float, ...] | None]]:
    """Return the plan's lists of weights by their length."""
    require(
        isinstance(given, list), f"weights is a list of numbers, or several, not {brief(given)}"
    )
    by_length: dict[int, list[tuple[float, ...] | None]] = {}
    vectors = given if all(isinstance(entry, list) for entry in given) else [given]
    for vector in vectors:
        weights = unequal_or_none(checked_weights(vector, count_weights(vector)))
        if weights not in by_length.setdefault(len(vector), []):
            by_length[len(vector)].append(weights)
    return by_length


def _choices(
    document: Json, key: str, default: str, checked: Callable[[Any], str]
) -> list[str | None]:
    """Return the plan's choices under `key` as cells hold them, with None for the default."""
    given = _as_lists(document.get(key, default))
    names = list(map(checked, given if isinstance(given, list) else [given]))
    require(names, f"{key} needs at least one entry")
    return [None if name == default else name for name in dict.fromkeys(names)]


def _axis(name: str, given: Any) -> list[Any]:
    given = _as_lists(given)
    values = given if isinstance(given, list) else [given]
    require(values, f"{name} needs at least one entry")
    if name in ("agents", "items", "seeds"):
        least = 0 if name == "seeds" else 1
        numbers = [whole_number(name, value, least) for value in values]
        require(max(numbers) < _INTEGER_LIMIT, f"{name} is too large")
        return list(dict.fromkeys(numbers))
    for value in values:
        if isinstance(value, str) or not (callable(value) or hasattr(value, "__dict__")):
            split_spec(value)
    distinct = {value if isinstance(value, str) else id(value): value for value in values}
    return list(distinct.values())


def _from(home: Path, spec: Any) -> Any:
    """Look for a file or a trained folder beside the plan, and then in the working folder."""
    if not isinstance(spec, str):
        return spec
    file = split_spec(spec)[0].rpartition(":")[0]
    if names_network(home / spec) and not ALLOCATORS.is_built_in(spec):
        return str(home / spec)
    needed = home / file if file.endswith(".py") else home / spec / POLICY_RECORD
    return str(home / spec) if os.path.isfile(needed) else spec  # noqa: PTH113 (never raises)


def next_smaller(cells: list[Cell], constraints: dict[str, Constraint]) -> dict[Cell, list[Cell]]:
    """Map each cell of a grid to those with the next smaller size or a tighter constraint."""
    by_settings = defaultdict(list)
    for cell in cells:
        by_settings[replace(cell, code="", weights=None)].append(cell)
    fewer_agents = _next_lower({cell.agents for cell in cells})
    fewer_items = _next_lower({cell.items for cell in cells})
    tighter = tighter_than(constraints)

    def before(cell: Cell) -> Iterator[Cell]:
        plain = replace(cell, code="", weights=None)
        yield from by_settings.get(replace(plain, agents=fewer_agents.get(cell.agents, 0)), [])
        same_agents = [replace(plain, constraint=spec) for spec in tighter[cell.constraint]]
        for settings in (replace(plain, items=fewer_items.get(cell.items, 0)), *same_agents):
            yield from (c for c in by_settings.get(settings, []) if c.weights == cell.weights)

    return {cell: list(before(cell)) for cell in cells}


def _next_lower(sizes: set[int]) -> dict[int, int]:
    return {more: fewer for fewer, more in pairwise(sorted(sizes))}


def tighter_than(constraints: dict[str, Constraint]) -> dict[str, list[str]]:
    """Map each spec to those that are within it and admit less."""
    within = {
        (inner, outer)
        for inner in constraints
        for outer in constraints
        if constraints[inner].is_within(constraints[outer])
    }
    return {
        outer: [c for c in constraints if (c, outer) in within and (outer, c) not in within]
        for outer in constraints
    }


def in_waves(cells: list[Cell], smaller: dict[Cell, list[Cell]]) -> Iterator[list[Cell]]:
    """Yield the cells in groups that can run at once, each after those that it starts from."""
    wanted = set(cells)
    order = graphlib.TopologicalSorter(
        {cell: wanted.intersection(smaller.get(cell, [])) for cell in cells}
    )
    order.prepare()
    position = {cell: index for index, cell in enumerate(cells)}
    while wave := sorted(order.get_ready(), key=position.__getitem__):
        yield wave
        order.done(*wave)
