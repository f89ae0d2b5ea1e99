"""JSON that is keyed by agent or by column, as fairpyx and pandas write it."""

from typing import Any

from nashgym.core.arrays import Json
from nashgym.core.errors import brief, require
from nashgym.disk.access import MAX_CELLS, check_count
from nashgym.importers.cells.roles import Role, role_of
from nashgym.importers.options import ReadOptions
from nashgym.importers.readers.frames import typed_column
from nashgym.importers.table import NOTE_WIDTH, Table
from nashgym.storage.instance_json import DATA_KEYS

_Columns = list[tuple[str, list[Any]]]

_SUPPLY_KEYS = ["item_capacities", "supplies", "supply"]


def is_keyed(document: Any) -> bool:
    """Return whether a document is keyed by agent or column, and no instance or list of rows."""
    if isinstance(document, list):
        return bool(document) and all(isinstance(row, dict) for row in document)
    if not (isinstance(document, dict) and document) or {"format", "values"} & document.keys():
        return False
    if isinstance(document.get("valuations"), dict) or _is_split(document) or _has_schema(document):
        return True
    return document.keys().isdisjoint(DATA_KEYS) and all(map(_is_flat, document.values()))


def read_keyed(document: Any, options: ReadOptions, notes: list[str]) -> Table:
    options.refuse("JSON that has its own keys", "header", "sheet")
    index: _Columns = []
    if isinstance(document, list):
        columns = _from_rows(document)
    elif _has_schema(document):
        columns = _from_rows(document["data"])
        keys = document["schema"].get("primaryKey") or []
        index = [column for column in columns if column[0] in keys]
        columns = [column for column in columns if column[0] not in keys]
    elif _is_split(document):
        rows = document["data"]
        names = list(map(str, document["columns"]))
        require(
            all(isinstance(row, list) and len(row) == len(names) for row in rows),
            f"each row of 'data' must have {len(names)} entries, one for each of 'columns'",
        )
        columns = [(name, [row[k] for row in rows]) for k, name in enumerate(names)]
        index = [("index", document["index"])] if "index" in document else []
    else:
        index, columns = _from_agents(document, options, notes)
    lengths = {len(cells) if isinstance(cells, list) else -1 for _, cells in index + columns}
    require(columns and max(lengths) > 0, "there are no values in it")
    require(
        len(lengths) == 1, "its lists differ in length; every agent needs a value for each item"
    )
    made = [typed_column(name, 0, cells, options) for name, cells in index]
    made += [typed_column(name, k, cells, options) for k, (name, cells) in enumerate(columns, 1)]
    return Table(made, range(1, max(lengths) + 1), notes, typed=True)


def _from_agents(
    document: Json, options: ReadOptions, notes: list[str]
) -> tuple[_Columns, _Columns]:
    supplies = None
    weights = None
    is_by_agent = isinstance(document.get("valuations"), dict)
    if is_by_agent:
        named = [key for key in document if role_of(str(key)) is Role.WEIGHT]
        supplies = _beside(document, _SUPPLY_KEYS)
        weights = _beside(document, named)
        require(
            document.get("predictions") is None,
            "'predictions' cannot stand beside 'valuations'; write an instance file, with 'values'",
        )
        if weights is not None:
            options.refuse("valuations with weights", "agents_in_rows")
        if others := document.keys() - {"valuations", *_SUPPLY_KEYS, *named}:
            shown = brief(sorted(others), NOTE_WIDTH)
            notes.append(f"Set aside what nashgym does not model: {shown}.")
        document = document["valuations"]
    require(
        all(map(_is_flat, document.values())), "each agent must have a list or an object of values"
    )
    entries: dict[str, dict[Any, Any]] = {
        str(key): cells if isinstance(cells, dict) else dict(enumerate(cells))
        for key, cells in document.items()
    }
    rows = [cells for cells in document.values() if isinstance(cells, list)]
    require(len(set(map(len, rows))) < 2, "its lists differ in length; give every agent one length")
    inner = list(dict.fromkeys(key for cells in entries.values() for key in cells))
    check_count(len(inner) * len(entries), MAX_CELLS, "cells")
    is_by_row = all(map(str.isdecimal, entries)) and not any(str(k).isdecimal() for k in inner)
    if is_by_row and not is_by_agent and not options.agents_in_rows:
        require(
            list(entries) == [str(number) for number in range(len(entries))],
            "its outer keys are numbers, which may be items or agents. If they are items, give "
            "--agents-in-rows; if they are agents, give them names",
        )
        notes.append("The outer keys count the items, as pandas' index does.")
        return [], _from_rows(list(entries.values()))
    if not options.agents_in_rows:
        notes.append("The outer keys are the agents; if they are the items, give --agents-in-rows.")
    columns = [(name, [cells.get(key) for key in inner]) for name, cells in entries.items()]
    if supplies is not None:
        keyed = dict(enumerate(supplies)) if isinstance(supplies, list) else supplies
        each = [keyed.get(key) if isinstance(keyed, dict) else keyed for key in inner]
        columns.append(("supply", each))
    if weights is not None:
        each = [*_by_agent(weights, list(entries)), 1]  # the last is for a column of supplies
        for (_, cells), weight in zip(columns, each, strict=False):
            cells.append(weight)
        inner.append("weights")
    return [("index", inner)], columns


def _beside(document: Json, synonyms: list[str]) -> Any:
    """Return what the document has under one of these keys, or None."""
    keys = [key for key in synonyms if document.get(key) is not None]
    require(len(keys) < 2, f"the keys {brief(keys)} mean the same; keep one")
    return document[keys[0]] if keys else None


def _by_agent(weights: Any, agents: list[str]) -> list[Any]:
    if isinstance(weights, dict) and set(map(str, weights)) == set(agents):
        weights = list(map({str(key): value for key, value in weights.items()}.get, agents))
    require(
        isinstance(weights, list) and len(weights) == len(agents),
        f"the weights must be one number for each agent, by name or in order, not {brief(weights)}",
    )
    return list(weights)


def _from_rows(rows: list[Json]) -> _Columns:
    names = list(dict.fromkeys(name for row in rows for name in row))
    check_count(len(names) * len(rows), MAX_CELLS, "cells")
    return [(str(name), [row.get(name) for row in rows]) for name in names]


def _is_flat(cells: Any) -> bool:
    entries = cells.values() if isinstance(cells, dict) else cells
    return isinstance(cells, dict | list) and not any(isinstance(x, dict | list) for x in entries)


def _is_split(document: Json) -> bool:
    return isinstance(document.get("columns"), list) and isinstance(document.get("data"), list)


def _has_schema(document: Json) -> bool:
    rows = document.get("data")
    return isinstance(document.get("schema"), dict) and isinstance(rows, list) and is_keyed(rows)
