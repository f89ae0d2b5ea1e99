"""MATLAB's .mat files, through SciPy."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from nashgym.core.errors import brief, require
from nashgym.core.limits import MAX_VALUES
from nashgym.importers.cells.roles import Role, role_of
from nashgym.storage.access import as_damage
from nashgym.storage.limits import check_count

_KEYS = {Role.SUPPLY: "supplies", Role.WEIGHT: "weights"}
_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")
_VECTORS = ("supplies", "weights", "budgets", "predictions")
# SciPy's names for any object, and for the matrix of bytes in which MATLAB keeps their contents.
_OBJECT = "None"
_OBJECTS_DATA = "__function_workspace__"


class Variable(NamedTuple):
    """`shape` is None unless the variable holds numbers."""

    name: str
    shape: tuple[int, ...] | None
    load: Callable[[], np.ndarray]


def read_mat(path: Path, wanted: str | None, notes: list[str]) -> dict[str, Any]:
    """Return its variables under the names of `Instance`'s arguments. `wanted` names the values."""
    with as_damage(), path.open("rb") as file:
        return instance_arrays(list(_variables(file)), wanted, notes)


def instance_arrays(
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
        notes.append(f"Set aside the other variables: {brief(others, 200)}.")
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
    choices = ", ".join(map(brief, tables[:10]))
    require(
        len(found) == 1 or (not wanted and len(tables) == 1),
        f"{problem}; give --sheet with one of {choices}",
    )
    return (found or tables)[0]
