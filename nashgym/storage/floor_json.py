"""The floor file: a lottery over instances, and the game beside it."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import InputError, brief, require
from nashgym.core.instance import Instance, checked_weights
from nashgym.game.lottery import Lottery
from nashgym.storage.access import naming
from nashgym.storage.documents import check_format, read_json
from nashgym.storage.nested import check_numbers, check_rows

FORMAT, VERSION = "nashgym-floor", 1

_GLANCE = 4096  # bytes


def to_text(lottery: Lottery) -> str:
    """The first line has the game and the floor, and each instance has a line of its own."""
    head: Json = {"format": FORMAT, "version": VERSION, "floor": lottery.floor}
    head |= {name: getattr(lottery, name) for name in ("constraint", "agents", "items")}
    head |= {"objective": "nash", "weights": lottery.weights.tolist()}
    if lottery.predictions is not None:
        head["predictions"] = lottery.predictions[0].tolist()
    instances = (
        json.dumps({"probability": chance, "values": values.tolist(), "utilities": y.tolist()})
        for chance, values, y in zip(
            lottery.probabilities.tolist(), lottery.values, lottery.utilities, strict=True
        )
    )
    return json.dumps(head)[:-1] + ', "instances": [\n' + ",\n".join(instances) + "\n]}\n"


def head_of(first_line: str) -> Json:
    """All but the instances of what `to_text` wrote."""
    return dict(json.loads(first_line + "]}"))


def is_floor_file(path: Path) -> bool:
    """Told from both ends of the file, so that a large table is not read twice."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            ends = file.read(_GLANCE)
            file.seek(max(path.stat().st_size - _GLANCE, 0))
            ends += file.read()
    except (OSError, ValueError):  # whoever reads it next says why not
        return False
    return f'"{FORMAT}"'.encode() in ends.replace(b"\0", b"")


def read_lottery(path: Path) -> Lottery:
    document = read_json(path)
    with naming(path):
        return from_document(document)


def from_document(document: Any) -> Lottery:
    check_format(document, FORMAT, VERSION)
    entries, constraint = document.get("instances"), document.get("constraint")
    require(isinstance(entries, list) and entries, "it has no list of 'instances'")
    require(isinstance(constraint, str), "it names no 'constraint', such as balanced:ratio=1")
    require(document.get("objective", "nash") == "nash", "a floor's objective is nash")
    floor = _number(document, "floor")
    rows = []
    for number, entry in enumerate(entries, 1):
        try:
            rows.append(_instance(entry, document.get("predictions")))
            require(
                rows[-1][1].shape == rows[0][1].shape,
                "its size is not that of instance 1; pad it with items that nobody values",
            )
        except InputError as error:
            raise InputError(f"instance {number}: {error}") from None
    chances, values, utilities, told = zip(*rows, strict=True)
    require(any(chances), "every probability is 0")
    for key, count in zip(("items", "agents"), values[0].shape, strict=True):
        stated = document.get(key, count)
        require(stated == count, f"'{key}' is {brief(stated)}, but the instances have {count}")
    stored = [each is not None for each in told]
    require(all(stored) or not any(stored), "only some of the instances have predictions")
    if (weights := document.get("weights")) is not None:
        check_numbers("weights", weights)
    return Lottery(
        constraint,
        np.array(checked_weights(weights, values[0].shape[1])),
        np.array(chances),
        np.array(values),
        np.array(utilities),
        predictions=np.array(told) if all(stored) else None,
        floor=floor,
    )


def _instance(entry: Any, predictions: Any) -> tuple[float, Floats, Floats, Floats | None]:
    require(isinstance(entry, dict), f"it is {brief(entry)}, and not an object")
    check_rows(entry.get("values"))
    if (predictions := entry.get("predictions", predictions)) is not None:
        check_numbers("predictions", predictions)
    instance = Instance(entry["values"], predictions=predictions)
    check_numbers("utilities", utilities := entry.get("utilities"))
    require(
        len(utilities) == instance.agents and all(0 < y < 2**1023 for y in utilities),
        f"'utilities' must be {instance.agents} positive numbers, not {brief(utilities)}",
    )
    chance = _number(entry, "probability")
    return chance, instance.values, np.array(utilities, dtype=float), instance.predictions


def _number(document: Json, key: str) -> float:
    value = document.get(key)
    if type(value) not in (int, float) or not 0 <= document[key] < 2**1023:
        raise InputError(f"'{key}' must be a number that is not negative, not {brief(value)}")
    return float(document[key])
