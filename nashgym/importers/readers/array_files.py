"""Files of named arrays: MATLAB's .mat, Octave's text format, and NumPy's .npy and .npz.

Sizes are checked from the headers, and nothing is unpickled.
"""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError, brief, require
from nashgym.core.limits import MAX_VALUES
from nashgym.disk.access import as_damage, check_count
from nashgym.importers.cells.roles import Role, role_of
from nashgym.importers.table import MOST_CHOICES, NOTE_WIDTH
from nashgym.storage.instance_json import DATA_KEYS, unknown_keys_note

_KEYS = {Role.SUPPLY: "supplies", Role.WEIGHT: "weights"}
_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")
_VECTORS = ("supplies", "weights", "budgets", "predictions")
# SciPy's names for any object, and for the matrix of bytes in which MATLAB keeps their contents.
_OBJECT = "None"
_OBJECTS_DATA = "__function_workspace__"


_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_COMMENTS = re.compile(r"(?:[#%].*\n)*")
_COUNT = re.compile(r"^[#%] (rows|columns|ndims|nnz|length): (\d+)$", re.MULTILINE)
_PLAIN = re.compile(r"(?:(?:float|bool|u?int\d+) )?(?:matrix|scalar)|bool")
_HAS_FIELDS = ("struct", "scalar struct", "class", "function handle")
_RANGES = ("range", "double_range")
# Octave counts a range's last step even if rounding takes it just past the limit.
_RANGE_SLACK = 1e-10

_MAX_NPY_HEADER_BYTES = 2**16  # all that the format's first version can hold
_MAX_BYTES_PER_VALUE = 16  # those of a long double


class Variable(NamedTuple):
    """A variable of MATLAB or Octave. `shape` is None unless the variable holds numbers."""

    name: str
    shape: tuple[int, ...] | None
    load: Callable[[], np.ndarray]


def read_mat(path: Path, wanted: str | None, notes: list[str]) -> dict[str, Any]:
    """Return a .mat file's variables under the names of `Instance`'s arguments.

    `wanted` names the values.
    """
    with as_damage(), path.open("rb") as file:
        return _instance_arrays(list(_variables(file)), wanted, notes)


def _instance_arrays(
    variables: list[Variable], wanted: str | None, notes: list[str]
) -> dict[str, Any]:
    """Load the variables that make up an instance, and note the others."""
    by_name = {variable.name: variable for variable in variables}
    shapes = {name: shape for name, shape, _ in by_name.values() if shape is not None}
    for name in by_name.keys() - shapes.keys():
        require(
            name not in (wanted or "values", *_VECTORS),
            f"the variable {brief(name)} is no plain matrix of numbers; convert it, as with "
            "table2array or cell2mat, and save it again",
        )
    vectors = {name: key for name in shapes if (key := _vector_key(name, shapes[name]))}
    vectors.pop(wanted or "", None)
    require(
        len(set(vectors.values())) == len(vectors),
        f"two of the variables {brief(list(vectors))} mean the same; keep one",
    )
    tables = {name: shape for name, shape in shapes.items() if name not in vectors}
    chosen = {"values": _values_name(tables, wanted)} | {k: name for name, k in vectors.items()}
    for name in chosen.values():
        check_count(math.prod(shapes[name]), MAX_VALUES, f"values in {brief(name)}")
    notes += [f"The {key} are the variable {brief(name)}." for key, name in chosen.items()]
    if others := [name for name in by_name if name not in chosen.values()]:
        notes.append(f"Set aside the other variables: {brief(others, NOTE_WIDTH)}.")
    arrays = {key: by_name[name].load() for key, name in chosen.items()}
    return {key: array if key == "values" else np.ravel(array) for key, array in arrays.items()}


def _variables(file: IO[bytes]) -> Iterator[Variable]:
    from scipy.io import matlab

    # SciPy cannot list a file that holds an object, so each variable is listed by itself.
    is_version_4 = matlab.matfile_version(file)[0] == 0
    for label, part in [("", file)] if is_version_4 else matlab.varmats_from_mat(file):
        if label == _OBJECT:
            listed = [(_object_name(part), None, "object")]
        else:
            listed = matlab.whosmat(part)
        for name, shape, kind in listed:
            if name != _OBJECTS_DATA:
                is_numeric = kind.startswith(_NUMERIC)
                yield Variable(name, shape if is_numeric else None, partial(_array, part, name))


def _object_name(file: IO[bytes]) -> str:
    """Return the name of a string, a table or the like, which is the first field of its record."""
    from scipy.io import matlab

    record = matlab.loadmat(file)[_OBJECT]
    return record[0][0].decode() if isinstance(record, matlab.MatlabOpaque) else _OBJECT


def _array(file: IO[bytes], name: str) -> np.ndarray:
    from scipy import io, sparse

    file.seek(0)
    array = io.loadmat(file, variable_names=[name])[name]
    if sparse.issparse(array):
        array.tocsc().check_format()
        array = array.toarray()
    return np.asarray(array)


def _vector_key(name: str, shape: tuple[int, ...]) -> str | None:
    if name in _VECTORS:
        return name.replace("budgets", "weights")
    role = role_of(name)
    return _KEYS.get(role) if role and 1 < max(shape) == math.prod(shape) else None


def _values_name(shapes: dict[str, tuple[int, ...]], wanted: str | None) -> str:
    if not wanted and "values" in shapes:
        return "values"
    tables = list(shapes)
    require(tables, "no variable in it is a plain matrix of numbers; save the values as one")
    found = [
        name for name in tables if name == wanted or (not wanted and math.prod(shapes[name]) > 1)
    ]
    problem = f"it has no matrix {brief(wanted)}" if wanted else "several variables have numbers"
    choices = ", ".join(map(brief, tables[:MOST_CHOICES]))
    require(
        len(found) == 1 or (not wanted and len(tables) == 1),
        f"{problem}; give --sheet with one of {choices}",
    )
    return (found or tables)[0]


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
        """Return how many of the following blocks are its fields or its cells."""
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
    """Return an Octave file's variables under the names of `Instance`'s arguments.

    `wanted` names the values.
    """
    # Only numbers and variables' names are read, and both are ASCII.
    text = path.read_text(encoding="ascii", errors="replace")
    with as_damage():
        variables = [
            Variable(block.name, block.shape if block.is_numeric else None, block.array)
            for block in _outermost(_blocks(text))
        ]
        return _instance_arrays(variables, wanted, notes)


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


def read_npy(path: Path) -> np.ndarray:
    with as_damage(), path.open("rb") as file:
        return _read_array(file, "the array")


def read_npz(path: Path, notes: list[str]) -> dict[str, np.ndarray]:
    """Return the file's arrays under the names of `Instance`'s arguments.

    A lone array is the values.
    """
    with as_damage(), zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        require(len(members) == len(archive.namelist()), "two arrays have the same name")
        if len(members) == 1 and members.keys().isdisjoint(DATA_KEYS):
            key, member = members.popitem()
            notes.append(f"The values are its only array, {brief(key)}.")
            members = {"values": member}
        notes += unknown_keys_note(members, DATA_KEYS)
        require("values" in members, "no array is named 'values'; use savez(path, values=...)")
        arrays = {}
        for key in filter(members.__contains__, DATA_KEYS):
            with archive.open(members[key]) as file:
                arrays[key] = _read_array(file, key, kinds="U" if key == "agent_names" else "biuf")
    return arrays


def _read_array(file: IO[bytes], name: str, kinds: str = "biuf") -> np.ndarray:
    is_first_version = npy.read_magic(file) == (1, 0)
    if not is_first_version:
        header_bytes = int.from_bytes(file.read(4), "little")
        check_count(header_bytes, _MAX_NPY_HEADER_BYTES, "bytes of header")
        file.seek(npy.MAGIC_LEN)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    wanted = "texts" if kinds == "U" else "real numbers"
    require(
        dtype.kind in kinds,
        f"{name} holds {brief(str(dtype))}, not {wanted}; save a plain array (no pickle is read)",
    )
    check_count(math.prod(shape), MAX_VALUES, f"values in {name}")
    check_count(
        math.prod(shape) * dtype.itemsize, _MAX_BYTES_PER_VALUE * MAX_VALUES, f"bytes in {name}"
    )
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    require(not file.read(1), f"more data follows {name}; save one array to a file")
    if kinds == "U":  # NumPy does not check that its texts are Unicode
        array.astype(dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
    return array
