"""Everything that has a name, from the registries and the libraries."""

from typing import Any

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.lookup import AGENT_LIBRARY, shipped
from nashgym.allocators.base import ALLOCATORS
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.display import Table, ratio_text
from nashgym.core.instance import origin_of
from nashgym.core.registry import Registry
from nashgym.files import load, records
from nashgym.objectives.base import OBJECTIVES
from nashgym.results.floor import floor_text
from nashgym.storage.floor_library import library

REGISTRIES: dict[str, Registry[Any]] = {
    "allocators": ALLOCATORS,
    "constraints": CONSTRAINTS,
    "objectives": OBJECTIVES,
    "adversaries": ADVERSARIES,
}


def catalogue() -> dict[str, Table]:
    """Return a table for each kind of part, and for each library."""
    parts = {
        kind: Table(["name", "parameters", "description"], registry.describe(), kind.capitalize())
        for kind, registry in REGISTRIES.items()
    }
    return parts | {"records": _records(), "floors": _floors(), "agents": _agents()}


def _records() -> Table:
    rows = []
    for name in records():
        origin = origin_of(load(name))
        rows.append([name, str(origin.allocator), str(origin.constraint), ratio_text(origin.ratio)])
    title = "Records: the hardest instances known. Any command takes one as its FILE"
    return Table(["name", "allocator", "constraint", "ratio"], rows, title)


def _floors() -> Table:
    rows = [[known.name, known.constraint.spec, floor_text(known.floor)] for known in library()]
    title = "Floors: ratios that no allocator can stay below. Verify one, or give it as --adversary"
    return Table(["name", "constraint", "floor"], rows, title)


def _agents() -> Table:
    runs = {name: shipped(name).run_record for name in AGENT_LIBRARY.names()}
    rows = [[name, *run.allocators, run.constraint] for name, run in runs.items()]
    title = "Agents: trained policies that play any size. Give one as --adversary or --start"
    return Table(["name", "trained against", "constraint"], rows, title)
