"""Scans of JSON and TOML text, ahead of their parsers.

They refuse what a parser accepts in silence or crashes on, and read a JSON table of values in
pieces, since as lists it takes ten times the memory.
"""

import contextlib
import json
import math
import re
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError, brief
from nashgym.core.limits import MAX_VALUES
from nashgym.disk.access import MAX_NESTING, check_count
from nashgym.disk.nested import check_each_row

# Closing quotes are optional, which keeps the scan linear on damaged text.
_STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_JSON_TOKEN = re.compile(rf"({_STRING})(\s*+:)?|[\[\]{{}}]|NaN|Infinity|[eE][-+]?\d{{3,}}+")
_TOML_TOKEN = re.compile(
    rf'"""(?:[^"\\]++|\\.|"(?!""))*+"{{0,5}}|{_STRING}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+|[\[\]{}.=,\n]",
    re.DOTALL,
)
_TOO_DEEP = f"nested more than {MAX_NESTING} levels deep, which is the limit"


_BARE_START = re.compile(r"\s*+(\[)\s*+\[")
_KEYED_START = re.compile(r'"values"\s*+:\s*+(\[)\s*+\[')
_END = re.compile(r"\]\s*+\]")
_NEXT_ROW = re.compile(r"\]\s*+(,)")
_TINY = re.compile(r"-\d{3,}+")
_NUMERALS = b"0123456789.eE+-,[] \t\r\n"
_PIECE = 2**20  # characters that are parsed at a time
_MOST_REPARSED = 10 * _PIECE  # a longer text is too large to parse just for a fault's position
_LONGEST_MANTISSA = 400  # more digits than a float's range spans


def fault(text: str, offset: int, problem: str) -> InputError:
    line = text.count("\n", 0, offset) + 1
    column = offset - text.rfind("\n", 0, offset)
    return InputError(f"line {line}, column {column}: {problem}")


def check_json(text: str, start: int = 0, end: int | None = None) -> None:
    """Refuse deep nesting, a repeated key, NaN, Infinity and a number beyond a float's range."""
    keys: list[set[str]] = []
    for found in _JSON_TOKEN.finditer(text, start, end or len(text)):
        token = found[0]
        problem = None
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
    before = text[max(0, exponent_start - _LONGEST_MANTISSA) : exponent_start]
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
            depth = depth + (token in "[{") - (token in "]}")
            dots = 0
        if depth + dots > MAX_NESTING:
            raise fault(text, found.start(), _TOO_DEEP)


def underflows(text: str, value: float) -> bool:
    """Return whether `text` is too small for a float, and so came out as 0."""
    return value == 0 and bool(re.match(r"[^eE1-9]*+[1-9]", text))


class JsonTable(NamedTuple):
    values: Floats
    start: int
    end: int


def find_table(text: str) -> JsonTable | None:
    """Return the text's table of numbers, or None unless it has a flawless one.

    The full parser then names the flaw.
    """
    opening = _BARE_START.match(text) or _KEYED_START.search(text)
    if not opening:
        return None
    start = opening.start(1)
    closing = _END.search(text, start)
    last = closing.start() + 1 if closing else len(text)
    check_count(text.count(",", start, last) + 1, MAX_VALUES, "values")
    if not closing:
        if len(text) > _MOST_REPARSED:
            raise InputError("the table of values is not closed; is the file cut off?")
        return None
    pieces: list[Floats] = []
    position = start + 1
    while position <= last:
        comma = _NEXT_ROW.search(text, min(position + _PIECE, last), last)
        stop = comma.start(1) if comma else last
        rows = _rows(text[position:stop])
        if rows is None or (pieces and rows.shape[1] != pieces[0].shape[1]):
            if pieces:
                _raise_flaw(text, position, stop, pieces)
            return None
        pieces.append(rows)
        position = stop + 1
    return JsonTable(np.concatenate(pieces), start, closing.end())


def _raise_flaw(text: str, start: int, stop: int, earlier: list[Floats]) -> None:
    """Name a flaw far down a large table, without parsing all the rows above it again."""
    check_json(text, start, stop)
    try:
        rows = json.loads(f"[{text[start:stop]}]", parse_int=float)
    except json.JSONDecodeError as error:
        raise fault(text, start + error.pos - 1, f"not valid JSON ({error.msg})") from None
    check_each_row(rows, earlier[0].shape[1], first=sum(map(len, earlier)) + 1)


def _rows(piece: str) -> Floats | None:
    if not piece.isascii() or piece.encode().translate(None, _NUMERALS):
        return None
    if any(is_out_of_range(piece, tiny.start() - 1, tiny.end()) for tiny in _TINY.finditer(piece)):
        return None
    try:
        rows = np.array(json.loads(f"[{piece}]"), dtype=np.float64)
    except (ValueError, OverflowError, RecursionError):
        return None
    return rows if rows.ndim == 2 and np.isfinite(rows).all() else None
