"""Everything that has a name, from the registries."""

from typing import Any

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.lookup import shipped, shipped_names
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
    tables = {
        kind: Table(["name", "parameters", "description"], registry.describe(), kind.capitalize())
        for kind, registry in REGISTRIES.items()
    }
    origins = {name: origin_of(load(name)) for name in records()}
    rows = [
        [name, str(o.allocator), str(o.constraint), ratio_text(o.ratio)]
        for name, o in origins.items()
    ]
    title = "Records: the hardest instances known. Any command takes one as its FILE"
    tables["records"] = Table(["name", "allocator", "constraint", "ratio"], rows, title)
    rows = [[known.name, known.constraint.spec, floor_text(known.floor)] for known in library()]
    title = "Floors: ratios that no allocator can stay below. Verify one, or give it as --adversary"
    tables["floors"] = Table(["name", "constraint", "floor"], rows, title)
    runs = {name: shipped(name).run_record for name in shipped_names()}
    rows = [[name, *run.allocators, run.constraint] for name, run in runs.items()]
    title = "Agents: trained policies that play any size. Give one as --adversary or --start"
    return tables | {"agents": Table(["name", "trained against", "constraint"], rows, title)}
