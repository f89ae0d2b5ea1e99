"""MATLAB's .mat files, through SciPy."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.core.errors import brief, require
from nashgym.core.limits import MAX_VALUES
from nashgym.importers.cells.roles import Role, role_of
from nashgym.storage.access import as_damage
from nashgym.storage.limits import check_count

_KEYS = {Role.SUPPLY: "supplies", Role.WEIGHT: "weights"}
_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")


def read_mat(path: Path, wanted: str | None, notes: list[str]) -> dict[str, Any]:
    """Its variables under the names of `Instance`'s arguments. `wanted` names the values."""
    from scipy import io, sparse

    with as_damage(), path.open("rb") as file:
        listed = io.whosmat(file)
        shapes = {name: shape for name, shape, kind in listed if kind.startswith(_NUMERIC)}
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
        file.seek(0)
        loaded = io.loadmat(file, variable_names=list(chosen.values()))
        arrays = {key: loaded[name] for key, name in chosen.items()}
        for array in filter(sparse.issparse, arrays.values()):
            array.tocsc().check_format()
        arrays = {key: a.toarray() if sparse.issparse(a) else a for key, a in arrays.items()}
    notes += [f"The {key} are the variable {brief(name)}." for key, name in chosen.items()]
    if others := [name for name, *_ in listed if name not in chosen.values()]:
        notes.append(f"Set aside the other variables: {brief(others, 200)}.")
    return {key: array if key == "values" else np.ravel(array) for key, array in arrays.items()}


def _vector_key(name: str, shape: tuple[int, ...]) -> str | None:
    if name in ("supplies", "weights", "budgets", "predictions"):
        return name.replace("budgets", "weights")
    role = role_of(name)
    return _KEYS.get(role) if role and 1 < max(shape) == math.prod(shape) else None


def _values_name(shapes: dict[str, tuple[int, ...]], wanted: str | None) -> str:
    if not wanted and "values" in shapes:
        return "values"
    tables = list(shapes)
    require(tables, "no variable in it is a matrix of numbers")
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
