"""A sweep's folder. Each cell is its own file, and the table is derived from those."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np

from nashgym.allocators.guarantee import least_finite
from nashgym.core.arrays import Json
from nashgym.core.errors import InputError, require
from nashgym.storage.atomic import write_atomically, write_json
from nashgym.storage.documents import check_format, read_json
from nashgym.storage.locking import locked

FORMAT, CELL_FORMAT, VERSION = "nashgym-sweep", "nashgym-sweep-cell", 2
RECORD, TABLE = "sweep.json", "results.csv"


@dataclass(frozen=True)
class Cell:
    """One attack, or with an RL algorithm as the adversary, one training run.

    `code` is a fingerprint of any user's code or policy, so that editing it makes a new cell.
    """

    allocator: str
    constraint: str
    agents: int
    items: int
    objective: str
    adversary: str
    seed: int
    evaluations: int | None = None
    seconds: float | None = None
    steps: int | None = None
    code: str = ""
    weights: tuple[float, ...] | None = None

    @property
    def id(self) -> str:
        return hashlib.sha256(json.dumps(self.to_json(), sort_keys=True).encode()).hexdigest()[:16]

    def to_json(self) -> Json:
        """Equal weights are left out, so that a cell of version 1 keeps its id."""
        return {k: v for k, v in asdict(self).items() if k != "weights" or v is not None}

    @classmethod
    def from_json(cls, settings: Json) -> "Cell":
        weights = settings.get("weights")
        return replace(cls(**settings), weights=weights and tuple(map(float, weights)))


_SETTINGS = [field.name for field in fields(Cell) if field.name not in ("code", "weights")]
COLUMNS = [*_SETTINGS, "status", "ratio", "starved", "bound", "verified", "error", "instance"]
COLUMNS += ["weights", "fault", "command", "estimate"]


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextlib.contextmanager
    def opened_for(self, cells: list[Cell]) -> Iterator[None]:
        with locked(self.folder, "sweep"):
            if (self.folder / RECORD).exists():
                self.planned()
            else:
                require(
                    not (self.folder / TABLE).exists(),
                    f"{self.folder / TABLE} exists, and no sweep wrote it",
                )
            write_json(
                self.folder / RECORD,
                {"format": FORMAT, "version": VERSION, "cells": [cell.to_json() for cell in cells]},
            )
            yield

    def planned(self) -> list[Cell]:
        document = self._read(self.folder / RECORD, FORMAT)
        try:
            return [Cell.from_json(settings) for settings in document["cells"]]
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{self.folder / RECORD} is damaged") from None

    def result(self, cell: Cell) -> Json | None:
        path = self.folder / "cells" / f"{cell.id}.json"
        if not path.exists():
            return None
        result = self._read(path, CELL_FORMAT)
        require(_is_whole(result), f"{path} is damaged; delete it to run the cell again")
        return result if "error" in result or self.instance_path(cell).exists() else None

    def instance_path(self, cell: Cell) -> Path:
        return self.folder / "instances" / f"{cell.id}.json"

    def fault_path(self, cell: Cell) -> Path:
        return self.folder / "faults" / f"{cell.id}.json"

    def put(self, cell: Cell, result: Json) -> None:
        """The cell's own file goes last, so a cell that has one is whole."""
        result = dict(result)
        for name, content in result.pop("policy", {}).items():
            write_atomically(self.folder / "policies" / cell.id / name, content)
        if "instance" in result:
            write_json(self.instance_path(cell), result.pop("instance"))
        if "fault" in result:
            write_json(self.fault_path(cell), result.pop("fault"))
        header = {"format": CELL_FORMAT, "version": VERSION, "cell": cell.to_json()}
        write_json(self.folder / "cells" / f"{cell.id}.json", header | result)

    def row(self, cell: Cell, result: Json | None) -> Json:
        row: Json = dict.fromkeys(COLUMNS) | {name: getattr(cell, name) for name in _SETTINGS}
        row["weights"] = cell.weights and list(cell.weights)
        if result and result.get("command"):
            row["fault"] = self.fault_path(cell).relative_to(self.folder).as_posix()
            row["command"] = result["command"]
        if result is None or "error" in result:
            return row | {
                "status": "failed" if result else "pending",
                "error": result and result["error"],
            }
        return row | {
            **{key: result[key] for key in ("ratio", "starved", "verified")},
            "status": "starved" if result["ratio"] is None else "done",
            "estimate": result.get("estimate", False),
            "bound": least_finite(result["bounds"]),
            "instance": self.instance_path(cell).relative_to(self.folder).as_posix(),
        }

    def _read(self, path: Path, name: str) -> Json:
        document: Json = read_json(path)
        try:
            check_format(document, name, VERSION)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return document


def _is_whole(result: Json) -> bool:
    try:
        if "error" in result:
            return bool(result["error"].strip())
        numbers = [result["ratio"], *(b["value"] for b in result["bounds"] if b["kind"])]
        np.array(result["shares"], dtype=float)
        return (
            all(isinstance(x, float | int | None) for x in numbers)
            and {"starved", "verified"} <= result.keys()
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        return False
