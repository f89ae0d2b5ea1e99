"""The floor file: a lottery over instances, and the game beside it."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import InputError, brief, require
from nashgym.core.instance import Instance, checked_weights
from nashgym.disk.access import first_bytes, naming
from nashgym.disk.documents import check_format, read_json
from nashgym.disk.nested import check_numbers, check_rows
from nashgym.game.lottery import MAX_PROVED_VALUES, Lottery, check_instances, check_size
from nashgym.storage.instance_json import DATA_KEYS, unknown_keys_note

FORMAT = "nashgym-floor"
VERSION = 1

_GLANCE = 4096  # bytes at each end of a file, where writers put its format
_NUMBER_LIMIT = 2**1023  # JSON's whole numbers may be larger than any float
# An instance's utilities, weights, supplies and predictions are each no more than its values.
_MOST_NUMBERS = 5 * MAX_PROVED_VALUES
# Room for the most values at full precision, each on an indented line of its own.
_MAX_BYTES = 64 * MAX_PROVED_VALUES
_GAME_KEYS = ("constraint", "objective", "agents", "items", "weights", "supplies", "predictions")
_FLOOR_KEYS = ("format", "version", "floor", "instances", "agent_names", *_GAME_KEYS)
_INSTANCE_KEYS = ("probability", "utilities", "starved", *DATA_KEYS, *_GAME_KEYS)


def to_text(lottery: Lottery) -> str:
    """Return the file's text.

    The first line has the game and the floor, and each instance has a line of its own.
    """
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
    """Return all but the instances of what `to_text` wrote, from its first line."""
    return dict(json.loads(first_line + "]}"))


def is_floor_file(path: Path) -> bool:
    """Return whether the path is a floor's file.

    Only its two ends are read, so that a large table is not read twice.
    """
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
    with naming(path):
        first_bytes(path, _MAX_BYTES)
    document = read_json(path, _check_counts)
    with naming(path):
        return from_document(document)


def _check_counts(text: str) -> None:
    """Refuse from the text what would take long to parse, and be refused then."""
    check_instances(text.count('"probability"'))
    require(
        text.count(",") <= _MOST_NUMBERS,
        f"it has more than {MAX_PROVED_VALUES:,} values, which is the limit for a floor",
    )


def from_document(document: Any) -> Lottery:
    check_format(document, FORMAT, VERSION)
    entries = document.get("instances")
    constraint = document.get("constraint")
    require(isinstance(entries, list) and entries, "it has no list of 'instances'")
    require(isinstance(constraint, str), "it names no 'constraint', such as balanced:ratio=1")
    require(document.get("objective", "nash") == "nash", "a floor's objective is nash")
    _check_keys(document, _FLOOR_KEYS)
    floor = _number(document, "floor")
    rows = []
    for number, entry in enumerate(entries, 1):
        try:
            rows.append(_instance(entry, document.get("predictions")))
            require(
                rows[-1][1].shape == rows[0][1].shape,
                "its size is not that of instance 1; pad it with items that nobody values",
            )
            _check_game(entry, document, rows[-1][1])
        except InputError as error:
            raise InputError(f"instance {number}: {error}") from None
        if number == 1:
            items, agents = rows[0][1].shape
            check_size(len(entries), agents, items, MAX_PROVED_VALUES, "read")
    chances, values, utilities, told = zip(*rows, strict=True)
    require(any(chances), "every probability is 0")
    _check_items_and_agents(document, values[0])
    stored = [each is not None for each in told]
    require(all(stored) or not any(stored), "only some of the instances have predictions")
    return Lottery(
        constraint,
        _weights(document, values[0].shape[1]),
        np.array(chances),
        np.array(values),
        np.array(utilities),
        predictions=np.array(told) if all(stored) else None,
        floor=floor,
    )


def _instance(entry: Any, predictions: Any) -> tuple[float, Floats, Floats, Floats | None]:
    require(isinstance(entry, dict), f"it is {brief(entry)}, and not an object")
    _check_keys(entry, _INSTANCE_KEYS)
    check_rows(entry.get("values"))
    if entry.get("predictions") is not None:
        predictions = entry["predictions"]
    if predictions is not None:
        check_numbers("predictions", predictions)
    instance = Instance(entry["values"], predictions=predictions)
    utilities: Any = entry.get("utilities")
    check_numbers("utilities", utilities)
    require(
        len(utilities) == instance.agents and all(0 < y < _NUMBER_LIMIT for y in utilities),
        f"'utilities' must be {instance.agents} positive numbers, not {brief(utilities)}",
    )
    chance = _number(entry, "probability")
    return chance, instance.values, np.array(utilities, dtype=float), instance.predictions


def _check_keys(document: Json, known: tuple[str, ...]) -> None:
    """Refuse a misspelt key, or numbers under an unknown one, which would be lost.

    A remark does no harm.
    """
    unknown = [key for key in document if key not in known]
    unknown_keys_note(unknown, known)  # raises on one that is misspelt
    for key in unknown:
        require(
            not (isinstance(document[key], list) and _holds_numbers(document[key])),
            f"a floor has no place for {brief(key)} there; remove it",
        )


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_holds_numbers, value))
    return isinstance(value, int | float)


def _check_game(entry: Json, document: Json, values: Floats) -> None:
    """Refuse an instance that says anything else of the game than the floor does."""
    _check_items_and_agents(entry, values)
    for key, shared in (("constraint", document["constraint"]), ("objective", "nash")):
        require(
            entry.get(key) in (None, shared),
            f"its '{key}' is {brief(entry.get(key))}, but the floor's is {brief(shared)}",
        )
    if entry.get("weights") is not None:
        agents = values.shape[1]
        require(
            np.array_equal(_weights(entry, agents), _weights(document, agents)),
            "its 'weights' are not the floor's; all instances share the weights that stand beside "
            "'instances'",
        )


def _check_items_and_agents(document: Json, values: Floats) -> None:
    for key, count in zip(("items", "agents"), values.shape, strict=True):
        stated = document.get(key, count)
        require(stated == count, f"'{key}' is {brief(stated)}, but the instances have {count}")
    if (supplies := document.get("supplies")) is not None:
        check_numbers("supplies", supplies)
        require(
            supplies == [1] * len(values),
            f"'supplies' is {brief(supplies)}, but a floor has one unit of each of its "
            f"{len(values)} items; multiply each item's values by its supply, and remove the key",
        )


def _weights(document: Json, agents: int) -> Floats:
    if (weights := document.get("weights")) is not None:
        check_numbers("weights", weights)
    return np.array(checked_weights(weights, agents))


def _number(document: Json, key: str) -> float:
    value = document.get(key)
    if type(value) not in (int, float) or not 0 <= document[key] < _NUMBER_LIMIT:
        raise InputError(f"'{key}' must be a number that is not negative, not {brief(value)}")
    return float(document[key])
