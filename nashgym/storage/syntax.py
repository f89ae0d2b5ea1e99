"""Checks on JSON and TOML text for what their parsers accept in silence, or crash on."""

import contextlib
import json
import math
import re

from nashgym.core.errors import InputError, brief
from nashgym.storage.limits import MAX_NESTING

# Closing quotes are optional, which keeps the scan linear on damaged text.
_STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_JSON_TOKEN = re.compile(rf"({_STRING})(\s*+:)?|[\[\]{{}}]|NaN|Infinity|[eE][-+]?\d{{3,}}+")
_TOML_TOKEN = re.compile(
    rf'"""(?:[^"\\]++|\\.|"(?!""))*+"{{0,5}}|{_STRING}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+|[\[\]{}.=,\n]",
    re.DOTALL,
)
_TOO_DEEP = f"nested more than {MAX_NESTING} levels deep, which is the limit"


def fault(text: str, offset: int, problem: str) -> InputError:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    return InputError(f"line {line}, column {column}: {problem}")


def check_json(text: str, start: int = 0, end: int | None = None) -> None:
    """Refuse deep nesting, a repeated key, NaN, Infinity and a number beyond a float's range."""
    keys: list[set[str]] = []
    for found in _JSON_TOKEN.finditer(text, start, end or len(text)):
        token, problem = found[0], None
        if token in "[{":
            keys.append(set())
            problem = _TOO_DEEP if len(keys) > MAX_NESTING else None
        elif token in "]}":
            del keys[-1:]
        elif found[2] and keys:
            key = found[1]
            with contextlib.suppress(ValueError):  # the parser reports a bad escape
                key = json.loads(key)
            problem = f"duplicate key {brief(key)}; keep one" if key in keys[-1] else None
            keys[-1].add(key)
        elif token[0] in "NI":
            problem = f"{token} is not allowed; numbers are finite"
        elif token[0] in "eE" and is_out_of_range(text, found.start(), found.end()):
            problem = "the number is out of range; rescale it"
        if problem:
            raise fault(text, found.start(), problem)


def is_out_of_range(text: str, exponent_start: int, end: int) -> bool:
    before = text[max(0, exponent_start - 400) : exponent_start]
    number = before[len(before.rstrip("0123456789.")) :] + text[exponent_start:end]
    try:
        return math.isinf(float(number)) or underflows(number, float(number))
    except ValueError:  # the parser reports what is no number at all
        return False


def check_toml(text: str) -> None:
    """Refuse deep nesting, by brackets or by dotted keys."""
    depth = dots = 0
    for found in _TOML_TOKEN.finditer(text):
        token = found[0]
        if token == ".":
            dots += 1
        elif token in "[]{}=,\n":
            depth, dots = depth + (token in "[{") - (token in "]}"), 0
        if depth + dots > MAX_NESTING:
            raise fault(text, found.start(), _TOO_DEEP)


def underflows(text: str, value: float) -> bool:
    """Whether `text` is too small for a float, and so came out as 0."""
    return value == 0 and bool(re.match(r"[^eE1-9]*+[1-9]", text))
