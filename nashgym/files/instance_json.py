"""The instance file. Floats are written in their shortest exact form, so they survive bit for bit."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from nashgym.arrays import Json
from nashgym.files.atomic import PathLike, write_atomically
from nashgym.instance import Instance, Origin

FORMAT = "nashgym-instance"
VERSION = 1

_DATA = ("values", "supplies", "weights", "predictions", "agent_names")
_ORIGIN = tuple(field.name for field in fields(Origin))


def to_document(instance: Instance) -> Json:
    document: Json = {"format": FORMAT, "version": VERSION}
    if instance.origin:
        origin = asdict(instance.origin)
        document |= {key: value for key, value in origin.items() if value is not None}
        if instance.origin.starved:
            document["ratio"] = None
    if instance.agent_names:
        document["agent_names"] = list(instance.agent_names)
    document["weights"] = instance.weights.tolist()
    if instance.predictions is not None:
        document["predictions"] = instance.predictions.tolist()
    return document | {"supplies": instance.supplies.tolist(), "values": instance.values.tolist()}


def to_text(instance: Instance) -> str:
    """JSON with a line for each field and each item."""
    document = to_document(instance)
    rows = ",\n  ".join(map(json.dumps, document.pop("values")))
    lines = [f' "{key}": {json.dumps(value, allow_nan=False)},' for key, value in document.items()]
    return "\n".join(["{", *lines, f' "values": [\n  {rows}\n ]', "}\n"])


def from_document(document: Any) -> Instance:
    origin = {key: document[key] for key in _ORIGIN if key in document}
    if origin.get("starved") is not None:
        origin["starved"] = tuple(origin["starved"])
    data = {key: document.get(key) for key in _DATA}
    return Instance(**data, origin=Origin(**origin) if origin else None)


def save(instance: Instance, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write `instance` as JSON, atomically."""
    return write_atomically(path, to_text(instance), overwrite=overwrite)
