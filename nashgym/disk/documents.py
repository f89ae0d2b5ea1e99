"""JSON and TOML documents from disk, in any usual encoding and with any line ends.

A stored record becomes a dataclass, whose annotations say what each field must be.
"""

import contextlib
import json
import math
import tomllib
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import InputError, brief, require
from nashgym.disk.access import (
    MAX_JSON_ENTRIES,
    MAX_TOML_BYTES,
    check_count,
    find_encoding,
    first_bytes,
    naming,
)
from nashgym.disk.atomic import PathLike
from nashgym.disk.syntax import check_json, check_toml, fault, find_table

Record = TypeVar("Record")
# For a declared type that JSON does not have, the function that makes it from its document.
Parsers = Mapping[Any, Callable[[Any], Any]]

_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "an object",
}
# A parser's message may quote a whole line of the file.
_LONGEST_MESSAGE = 200
# A fault within this many characters of the end suggests that the file was cut off.
_NEAR_THE_END = 100
# A sweep's plan has up to 100,000 records of one class.
_declared_types: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def read_json(path: PathLike, check_text: Callable[[str], None] | None = None) -> Any:
    """Parse a file. `check_text` sees the text first, and may refuse it before that takes long."""
    with naming(Path(path)):
        text = _read_text(Path(path), None, [])
        if check_text:
            check_text(text)
        return _parse_json(text)


def read_toml(path: PathLike) -> Json:
    with naming(Path(path)):
        first_bytes(Path(path), MAX_TOML_BYTES)
        text = _read_text(Path(path), None, [])
        check_toml(text)
        try:
            document = tomllib.loads(text)
        except ValueError as error:
            raise InputError(
                f"not valid TOML: {' '.join(str(error).split())[:_LONGEST_MESSAGE]}"
            ) from None
        _require_finite(document, "")
        return document


def read_json_with_table(path: Path, encoding: str | None, notes: list[str]) -> Any:
    """Parse a file, and return a table of numbers, bare or under "values", as an array."""
    text = _read_text(path, encoding, notes)
    table = find_table(text)
    if table:
        stand_in = uuid.uuid4().hex
        try:
            rest = _parse_json(f'{text[: table.start]}"{stand_in}"{text[table.end :]}')
        except InputError:
            rest = None  # its position is off; parsing the whole text gives the right one
        if rest == stand_in:
            return table.values
        if isinstance(rest, dict) and rest.get("values") == stand_in:
            return rest | {"values": table.values}
    return _parse_json(text)


def check_format(document: Any, name: str, newest: int) -> None:
    """Refuse anything but a document of format `name` at a version up to `newest`."""
    require(isinstance(document, dict), f"not a {name} file")
    found = document.get("format")
    require(
        isinstance(found, str) and found == name,
        f"not a {name} file: its 'format' is {'missing' if found is None else brief(found)}",
    )
    version = document.get("version")
    require(
        type(version) is int and version >= 1,
        f"'version' must be a whole number from 1 to {newest}, not {brief(version)}",
    )
    require(
        version <= newest,
        f"{name} version {brief(version)} is newer than this nashgym reads ({newest}); upgrade it",
    )


@contextlib.contextmanager
def reading(path: Path, name: str, newest: int) -> Iterator[Json]:
    """Yield a document of format `name`. An error in the block is reported as damage to it."""
    document = read_json(path)
    with naming(path):
        check_format(document, name, newest)
    try:
        yield document
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def as_record(
    kind: type[Record],
    document: Json,
    *,
    given: Json | None = None,
    parsers: Parsers | None = None,
    where: str = "",
) -> Record:
    """Return a dataclass from a document that has all its fields, but for those `given`."""
    values = dict(given or {})
    for name, declared in _declared_types(kind).items():
        if name not in values:
            key = f"{where}.{name}" if where else name
            require(name in document, f"'{key}' is missing")
            values[name] = as_declared(declared, document[name], key, parsers)
    return kind(**values)


def as_declared(declared: Any, value: Any, key: str, parsers: Parsers | None = None) -> Any:
    """Return a JSON value as the type that is declared for it, or name the `key` at fault."""
    origin = get_origin(declared)
    arguments = get_args(declared)
    if declared is Any:
        return value
    if parsers and declared in parsers:
        try:
            return parsers[declared](as_declared(Json, value, key))
        except InputError as error:
            raise InputError(f"in '{key}', {error}") from None
    if declared == Floats:
        rows = as_declared(list[list[float]], value, key)
        require(len(set(map(len, rows))) <= 1, f"the rows of '{key}' differ in length")
        return np.array(rows, dtype=float)
    if origin is UnionType:  # the only unions are `X | None`
        return None if value is None else as_declared(arguments[0], value, key, parsers)
    if origin in (list, tuple):
        _require_type(list, value, key)
        return origin(
            as_declared(arguments[0], entry, f"{key}[{index}]", parsers)
            for index, entry in enumerate(value)
        )
    if origin is dict:
        _require_type(dict, value, key)
        return {
            name: as_declared(arguments[1], entry, f"{key}[{brief(name)}]", parsers)
            for name, entry in value.items()
        }
    if isinstance(declared, type) and is_dataclass(declared):
        return _nested_record(declared, value, key, parsers)
    _require_type(declared, value, key)
    return value


def _nested_record(kind: Any, document: Any, key: str, parsers: Parsers | None) -> Any:
    """Return a record that may lack fields with defaults, and may also store its properties."""
    _require_type(dict, document, key)
    for name in document.keys() - _declared_types(kind).keys():
        require(hasattr(kind, name), f"'{key}' has the unknown key {brief(name)}")
    defaults = {}
    for field in fields(kind):
        if field.name in document:
            continue
        if field.default is not MISSING:
            defaults[field.name] = field.default
        elif field.default_factory is not MISSING:
            defaults[field.name] = field.default_factory()
    return as_record(kind, document, given=defaults, parsers=parsers, where=key)


def _require_type(declared: type, value: Any, key: str) -> None:
    """Refuse a value of another type. Both 2 and 2.0 do for either kind of number."""
    found = type(value)
    if found is declared or (declared is float and found is int):
        return
    if not (declared is int and found is float and value.is_integer()):
        raise InputError(f"'{key}' must be {_TYPE_NAMES[declared]}, not {brief(value)}")


def _read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    text = path.read_text(encoding=find_encoding(path, encoding, notes))
    require(text and not text.isspace(), "the file is empty")
    return text


def _parse_json(text: str) -> Any:
    check_count(text.count(",") + text.count("[") + text.count("{"), MAX_JSON_ENTRIES, "entries")
    check_json(text)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        is_closed = text[-_NEAR_THE_END:].rstrip().endswith(("]", "}"))
        at_end = len(text) - error.pos < _NEAR_THE_END and not is_closed
        hint = "is the file cut off?" if at_end or error.pos == len(text) else "correct it"
        problem = error.msg.removesuffix(" at")
        raise fault(text, error.pos, f"not valid JSON ({problem}); {hint}") from None
    except ValueError:
        raise InputError("a whole number has too many digits; rescale it") from None


def _require_finite(value: object, key: str) -> None:
    if isinstance(value, dict):
        for name, entry in value.items():
            _require_finite(entry, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for index, entry in enumerate(value):
            _require_finite(entry, f"{key}[{index}]")
    elif isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{brief(key)} is {value}, which is not allowed; numbers are finite")
