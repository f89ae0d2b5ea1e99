"""JSON and TOML documents from disk, in any usual encoding and with any line ends."""

import json
import math
import tomllib
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nashgym.core.arrays import Json
from nashgym.core.errors import InputError, brief, require
from nashgym.storage.access import (
    MAX_JSON_ENTRIES,
    MAX_TOML_BYTES,
    check_count,
    find_encoding,
    first_bytes,
    naming,
)
from nashgym.storage.atomic import PathLike
from nashgym.storage.syntax import check_json, check_toml, fault, find_table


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
            raise InputError(f"not valid TOML: {' '.join(str(error).split())[:200]}") from None
        _require_finite(document, "")
        return document


def read_json_with_table(path: Path, encoding: str | None, notes: list[str]) -> Any:
    """As `read_json`, but a table of numbers, bare or under "values", comes as an array."""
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
        at_end = len(text) - error.pos < 100 and not text[-100:].rstrip().endswith(("]", "}"))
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
