"""Octave's text format, in which `save` writes by default."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError, brief, require
from nashgym.importers.readers.matlab import Variable, instance_arrays
from nashgym.storage.access import as_damage

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_COMMENTS = re.compile(r"(?:[#%].*\n)*")
_COUNT = re.compile(r"^[#%] (rows|columns|ndims|nnz|length): (\d+)$", re.MULTILINE)
_PLAIN = re.compile(r"(?:(?:float|bool|u?int\d+) )?(?:matrix|scalar)|bool")
_HAS_FIELDS = ("struct", "scalar struct", "class", "function handle")
_RANGES = ("range", "double_range")
# Octave counts a range's last step even if rounding takes it just past the limit.
_RANGE_SLACK = 1e-10


@dataclass
class _Block:
    """One variable's part of the file. `counts` has its rows, columns and the like."""

    name: str
    kind: str
    counts: dict[str, int]
    body: str

    @property
    def is_numeric(self) -> bool:
        return self.kind.endswith(("matrix", "scalar", "bool", "range"))

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.counts:
            return tuple(map(int, self.body.partition("\n")[0].split()))
        if self.kind in _RANGES:
            first, limit, step = _numbers(self.body)
            return 1, max(math.floor((limit - first) / step + _RANGE_SLACK) + 1, 0)
        return self.counts.get("rows", 1), self.counts.get("columns", 1)

    @property
    def members(self) -> int:
        """How many of the following blocks are its fields or its cells."""
        if self.kind == "cell":
            return math.prod(self.shape)
        return self.counts.get("length", 0) if self.kind in _HAS_FIELDS else 0

    def array(self) -> Floats:
        if self.kind in _RANGES:
            first, _, step = _numbers(self.body)
            return np.array([first + step * np.arange(self.shape[1])])
        if self.kind in ("diagonal matrix", "float diagonal matrix"):
            diagonal = np.arange(min(self.shape))
            return self._filled(diagonal, diagonal, self._entries(len(diagonal)))
        if self.kind in ("sparse matrix", "sparse bool matrix"):
            rows, columns, entries = self._entries(3 * self.counts["nnz"]).reshape(-1, 3).T
            return self._filled(rows.astype(int) - 1, columns.astype(int) - 1, entries)
        if not _PLAIN.fullmatch(self.kind):
            raise InputError(
                f"{brief(self.name)} is of type {brief(self.kind)}; save it as a full, real matrix"
            )
        if "ndims" in self.counts:  # the sides come first, and then the entries column by column
            entries = self._entries(len(self.shape) + math.prod(self.shape))[len(self.shape) :]
            return entries.reshape(self.shape, order="F")
        return self._entries(math.prod(self.shape)).reshape(self.shape)

    def _entries(self, count: int) -> Floats:
        numbers = _numbers(self.body)
        require(
            len(numbers) == count,
            f"{brief(self.name)} has {len(numbers):,} numbers where its header announces "
            f"{count:,}; is the file cut off?",
        )
        return numbers

    def _filled(self, rows: Any, columns: Any, entries: Floats) -> Floats:
        array = np.zeros(self.shape)
        array.flat[np.ravel_multi_index((rows, columns), self.shape)] = entries
        return array


def read_octave(path: Path, wanted: str | None, notes: list[str]) -> dict[str, Any]:
    """Return its variables under the names of `Instance`'s arguments. `wanted` names the values."""
    # Only numbers and variables' names are read, and both are ASCII.
    text = path.read_text(encoding="ascii", errors="replace")
    with as_damage():
        variables = [
            Variable(block.name, block.shape if block.is_numeric else None, block.array)
            for block in _outermost(_blocks(text))
        ]
        return instance_arrays(variables, wanted, notes)


def _blocks(text: str) -> Iterator[_Block]:
    _, *parts = _START.split(text.lstrip("\ufffd"))
    for name, kind, rest in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        comments = _COMMENTS.match(rest)
        assert comments
        # A struct gives its sides between its counts, so all of its own text is searched.
        head = rest if kind in _HAS_FIELDS else comments[0]
        counts = {key: int(count) for key, count in _COUNT.findall(head)}
        yield _Block(name, kind, counts, rest[comments.end() :])


def _outermost(blocks: Iterator[_Block]) -> Iterator[_Block]:
    inner = 0
    for block in blocks:
        if inner:
            inner -= 1
        else:
            yield block
        inner += block.members
    require(not inner, "a struct or a cell array lacks members; is the file cut off?")


def _numbers(body: str) -> Floats:
    # `save -append` puts its greeting after the numbers of the variable before.
    text = body.partition("#")[0].strip().replace("NA", "NaN")
    return np.fromstring(text, sep=" ")
