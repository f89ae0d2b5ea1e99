"""The instance file. Floats are written in their shortest exact form, to survive bit for bit."""

import difflib
import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from nashgym.core.arrays import Json
from nashgym.core.errors import InputError, brief, require
from nashgym.core.instance import (
    ANNOUNCED,
    EACH_RUN,
    EXACT,
    MEAN_SHARES,
    OF_AN_ALLOCATOR,
    Instance,
    Origin,
)
from nashgym.disk.documents import check_format
from nashgym.disk.nested import check_numbers, check_rows

FORMAT = "nashgym-instance"
VERSION = 2
DATA_KEYS = ("values", "supplies", "weights", "predictions", "agent_names")

# A file without these is written as version 1, which every nashgym reads.
_SINCE_VERSION_2 = {
    "prediction_mode",
    "parameters",
    "score",
    "interval",
    "starved_fraction",
    "allocators",
}
_FLOAT_LIMIT = 2**1024  # JSON's whole numbers may be larger than any float
_MOST_UNKNOWN_KEYS = 1000  # each is compared with every known one
_LONGEST_KEY = 100  # the comparison is quadratic in a key's length
_MISSPELT = 0.82  # as alike as a key with a letter or two wrong, and no other word
_MOST_SHOWN_KEYS = 5


def _is_text(value: object) -> bool:
    return isinstance(value, str) and not re.search("[\ud800-\udfff]", value)


def _is_index(value: object) -> bool:
    return type(value) is int and value >= 0


def _is_ratio(value: object) -> bool:
    return (
        isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < _FLOAT_LIMIT
    )


def _is_interval(value: Any) -> bool:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return is_pair and all(map(_is_ratio, value)) and value[0] <= value[1]


def _is_fraction(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value <= 1


def _is_allocators(value: Any) -> bool:
    return (
        isinstance(value, list | tuple)
        and len(value) > 1
        and all(isinstance(each, dict) and each.get("allocator") for each in value)
        and all(key in OF_AN_ALLOCATOR for each in value for key in each)
    )


def _is_indices(value: object) -> bool:
    return isinstance(value, list | tuple) and all(map(_is_index, value))


def _is_parameters(value: object) -> bool:
    return isinstance(value, dict) and all(map(_is_plain, [*value, *value.values()]))


def _is_plain(value: object) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, int) or _is_text(value)


_ORIGIN: dict[str, tuple[Callable[[object], bool], str]] = {
    "allocator": (_is_text, "a text"),
    "constraint": (_is_text, "a text"),
    "objective": (_is_text, "a text"),
    "adversary": (_is_text, "a text"),
    "seed": (_is_index, "a whole number from 0"),
    "ratio": (_is_ratio, "a positive number"),
    "starved": (_is_indices, "a list of agents' indices"),
    "nashgym_version": (_is_text, "a text"),
    "max_ratio": (_is_ratio, "a positive number"),
    "prediction_mode": (lambda mode: mode in (ANNOUNCED, EXACT), f"{ANNOUNCED} or {EXACT}"),
    "parameters": (_is_parameters, "an object of numbers and texts"),
    "score": (lambda score: score in (MEAN_SHARES, EACH_RUN), f"{MEAN_SHARES} or {EACH_RUN}"),
    "interval": (_is_interval, "two positive numbers, the lower first"),
    "starved_fraction": (_is_fraction, "a number from 0 to 1"),
    "allocators": (
        _is_allocators,
        f"two or more objects with an allocator, and only the keys {', '.join(OF_AN_ALLOCATOR)}",
    ),
}
_SYNONYMS = {
    "names": "agent_names",
    "valuations": "values",
    **dict.fromkeys(("budget", "budgets", "entitlement", "entitlements"), "weights"),
    **dict.fromkeys(("agent_weights", "agent_budgets", "agent_entitlements"), "weights"),
    **dict.fromkeys(("capacities", "quantities", "item_capacities", "item_supplies"), "supplies"),
    **dict.fromkeys(("predicted", "predicted_totals"), "predictions"),
}
# Others' files say with these that a row is an agent.
_TURNING_KEYS = ("agents_in_rows", "transposed", "transpose")


def to_document(instance: Instance) -> Json:
    document: Json = {"format": FORMAT, "version": VERSION}
    if instance.origin:
        document |= _origin_document(instance.origin)
    if not _SINCE_VERSION_2 & document.keys():
        document["version"] = 1
    if instance.agent_names:
        document["agent_names"] = list(instance.agent_names)
    document["weights"] = instance.weights.tolist()
    if instance.predictions is not None:
        document["predictions"] = instance.predictions.tolist()
    return document | {"supplies": instance.supplies.tolist(), "values": instance.values.tolist()}


def _origin_document(origin: Origin) -> Json:
    document = {key: value for key, value in vars(origin).items() if value is not None}
    if origin.starved:
        document["ratio"] = None
    if origin.allocators:
        document["allocators"] = list(map(_origin_document, origin.allocators))
    return document


def to_text(instance: Instance) -> str:
    """Return the instance as JSON, with a line for each field and each item."""
    document = to_document(instance)
    rows = ",\n  ".join(map(json.dumps, document.pop("values")))
    lines = [f' "{key}": {json.dumps(value, allow_nan=False)},' for key, value in document.items()]
    return "\n".join(["{", *lines, f' "values": [\n  {rows}\n ]', "}\n"])


def from_document(document: Any, notes: Sequence[str] = ()) -> Instance:
    """Return the instance in a parsed file, with every field checked.

    A null field is an absent one.
    """
    require(isinstance(document, dict), "it holds neither an instance nor a list of rows")
    check_format({"format": FORMAT, "version": VERSION} | document, FORMAT, VERSION)
    # In another program's file, words such as "parameters" and "score" mean something else.
    is_recent = document.get("version", 1) > 1
    origin_keys = [
        key for key in _ORIGIN if is_recent or key not in _SINCE_VERSION_2 - {"prediction_mode"}
    ]
    known = ("format", "version", *DATA_KEYS, *origin_keys)
    notes = [*notes, *unknown_keys_note(document, known)]
    data = {key: document[key] for key in DATA_KEYS if document.get(key) is not None}
    require("values" in data, "it has no 'values': a list with a row for each item")
    check_rows(data["values"])
    _check_layout(document, items=len(data["values"]), agents=len(data["values"][0]))
    for key in data.keys() & {"supplies", "weights", "predictions"}:
        check_numbers(key, data[key])
    names = data.get("agent_names", [])
    require(
        isinstance(names, list | tuple) and all(map(_is_text, names)),
        f"'agent_names' must be a list of texts, not {brief(names)}",
    )
    origin = {key: document[key] for key in origin_keys if document.get(key) is not None}
    return Instance(**data, origin=_origin(origin, len(data["values"][0])), notes=notes)


def unknown_keys_note(keys: Iterable[str], known: Sequence[str]) -> list[str]:
    """Raise on a key that is probably a known one misspelt, and note the other unknown ones."""
    unknown = [key for key in keys if key not in known]
    require(
        len(unknown) <= _MOST_UNKNOWN_KEYS,
        f"it has over {_MOST_UNKNOWN_KEYS:,} unknown keys; is it an instance?",
    )
    for key in unknown:
        plain = re.sub(r"y$", "ies", str(key)[:_LONGEST_KEY].strip().lower())
        near = difflib.get_close_matches(_SYNONYMS.get(plain, plain), known, n=1, cutoff=_MISSPELT)
        if near:
            raise InputError(f"unknown key {brief(key)}; did you mean '{near[0]}'?")
    shown = ", ".join(map(brief, unknown[:_MOST_SHOWN_KEYS]))
    if len(unknown) > _MOST_SHOWN_KEYS:
        shown += " and more"
    return [f"Set aside what is not part of an instance: {shown}."] if unknown else []


def _check_layout(document: Json, items: int, agents: int) -> None:
    """Refuse a file whose other keys say that its table is not items × agents."""
    advice = "'values' must have a row for each item and a column for each agent"
    for key in _TURNING_KEYS:
        require(not document.get(key), f"'{key}' is not part of an instance; {advice}")
    for key, count in (("items", items), ("agents", agents)):
        stated = document.get(key)
        stated = len(stated) if isinstance(stated, list) else stated
        require(
            type(stated) is not int or stated == count,
            f"'{key}' says that there are {brief(stated)}, but the table has {count}; {advice}",
        )


def _origin(origin: Json, agents: int) -> Origin | None:
    for key, value in origin.items():
        is_valid, wanted = _ORIGIN[key]
        require(is_valid(value), f"'{key}' must be {wanted}, not {brief(value)}")
    if "allocators" in origin:
        require("allocator" not in origin, "it has both 'allocator' and 'allocators'")
        listed = ({k: v for k, v in each.items() if v is not None} for each in origin["allocators"])
        origin["allocators"] = tuple(_origin(each, agents) for each in listed)
    if "interval" in origin:
        origin["interval"] = tuple(origin["interval"])
    if "starved" in origin:
        origin["starved"] = tuple(origin["starved"])
        require(
            all(agent < agents for agent in origin["starved"]),
            f"'starved' must hold indices from 0 to {agents - 1}, not {brief(origin['starved'])}",
        )
    return Origin(**origin) if origin else None
