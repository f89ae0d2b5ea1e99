"""The table of values in a JSON text, read in pieces: as lists it takes ten times the memory."""

import json
import re
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError
from nashgym.core.limits import MAX_VALUES
from nashgym.storage.limits import check_count
from nashgym.storage.nested import check_each_row
from nashgym.storage.syntax import check_json, fault, is_out_of_range

_BARE_START = re.compile(r"\s*+(\[)\s*+\[")
_KEYED_START = re.compile(r'"values"\s*+:\s*+(\[)\s*+\[')
_END = re.compile(r"\]\s*+\]")
_NEXT_ROW = re.compile(r"\]\s*+(,)")
_TINY = re.compile(r"-\d{3,}+")
_NUMERALS = b"0123456789.eE+-,[] \t\r\n"
_PIECE = 2**20


class JsonTable(NamedTuple):
    values: Floats
    start: int
    end: int


def find_table(text: str) -> JsonTable | None:
    """None unless there is a flawless table of numbers. The full parser then names the flaw."""
    opening = _BARE_START.match(text) or _KEYED_START.search(text)
    if not opening:
        return None
    start = opening.start(1)
    closing = _END.search(text, start)
    last = closing.start() + 1 if closing else len(text)
    check_count(text.count(",", start, last) + 1, MAX_VALUES, "values")
    if not closing:
        if len(text) > 10 * _PIECE:  # too large to parse just for the position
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
