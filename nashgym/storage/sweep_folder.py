"""A sweep's folder. Each cell is its own file, and the table is derived from those."""

import contextlib
import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np

from nashgym.allocators.guarantee import least_finite
from nashgym.core.arrays import Json
from nashgym.core.errors import InputError, require
from nashgym.core.instance import ANNOUNCED, MEAN_SHARES
from nashgym.disk.atomic import locked, write_atomically, write_json
from nashgym.disk.documents import as_declared, check_format, read_json, reading

FORMAT = "nashgym-sweep"
CELL_FORMAT = "nashgym-sweep-cell"
VERSION = 3
FINGERPRINTS_FORMAT = "nashgym-sweep-fingerprints"
FINGERPRINTS_VERSION = 1

RECORD = "sweep.json"
TABLE = "results.csv"
FINGERPRINTS = "fingerprints.json"

# Hex digits of a hash. It names a cell's files, so it can never change.
_ID_LENGTH = 16
# Settings that the first cells lacked. Each is None by default, and then no part of a cell's id.
_LATER_SETTINGS = ("weights", "predictions", "score")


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
    predictions: str | None = None  # "exact", or None for the announced ones
    score: str | None = None  # "each-run", or None for the mean shares

    @property
    def id(self) -> str:
        settings = json.dumps(self.to_json(), sort_keys=True)
        return hashlib.sha256(settings.encode()).hexdigest()[:_ID_LENGTH]

    def to_json(self) -> Json:
        """Return the settings without the later defaults, so that every cell keeps its id."""
        return {k: v for k, v in asdict(self).items() if k not in _LATER_SETTINGS or v is not None}


_SETTINGS = [field.name for field in fields(Cell) if field.name not in ("code", *_LATER_SETTINGS)]
COLUMNS = [*_SETTINGS, "status", "ratio", "starved", "bound", "verified", "error", "instance"]
COLUMNS += ["weights", "fault", "command", "estimate"]
# Every row has these too, and a table has each once a row differs from this default.
OPTIONAL_COLUMNS = {
    "predictions": ANNOUNCED,
    "parameters": None,
    "wrong_predictions": None,
    "score": MEAN_SHARES,
    "interval": None,
    "starved_fraction": None,
    "doubts": None,
}


class Store:
    """The files of one sweep's folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._record_size = 0

    @contextlib.contextmanager
    def opened_for(self, cells: list[Cell]) -> Iterator[None]:
        """Hold the folder, unless that would replace a file that no sweep wrote."""
        with locked(self.folder, "sweep"):
            record = self.folder / RECORD
            table = self.folder / TABLE
            if not record.exists():
                require(
                    not table.exists() or _begins_as(table, ",".join(COLUMNS)),
                    f"{table} exists, and no sweep wrote it",
                )
            elif not is_cut_off(record, FORMAT):
                self.planned()  # refuses a record that is not a sweep's
            self.write_plan(cells)
            yield

    def write_plan(self, cells: list[Cell]) -> None:
        record = write_json(
            self.folder / RECORD,
            {"format": FORMAT, "version": VERSION, "cells": [cell.to_json() for cell in cells]},
        )
        self._record_size = record.stat().st_size

    def is_in_place(self) -> bool:
        """Return whether the folder still has the plan that `write_plan` wrote."""
        try:
            return (self.folder / RECORD).stat().st_size == self._record_size
        except OSError:
            return False

    def earlier_cells(
        self, cells: list[Cell], earlier: Mapping[str, list[str]]
    ) -> dict[Cell, Cell]:
        """Return the stored cells that stand for some of `cells`, under an earlier fingerprint.

        Such a fingerprint leaves out some imports. So its cell is tied to the first full one that
        it is seen with, and stands for no later edit.
        """
        if not earlier:
            return {}
        known = self._ties()
        ties = dict(known or {})
        found = {}
        for cell in (cell for cell in cells if cell.code):
            ties.setdefault(cell.id, cell.code)
            if self.cell_path(cell).exists():
                continue
            for stored in (replace(cell, code=code) for code in earlier[cell.code]):
                if self.cell_path(stored).exists():
                    # Once the ties are lost, a cell stands only for itself.
                    ties.setdefault(stored.id, stored.code if known is None else cell.code)
                    if ties[stored.id] == cell.code:
                        found[cell] = stored
        if ties != known:
            header = {"format": FINGERPRINTS_FORMAT, "version": FINGERPRINTS_VERSION}
            write_json(self.folder / FINGERPRINTS, header | {"cells": ties})
        return found

    def planned(self) -> list[Cell]:
        with reading(self.folder / RECORD, FORMAT, VERSION) as document:
            cells: list[Cell] = as_declared(list[Cell], document.get("cells"), "cells")
        # A weight of 2 and one of 2.0 must give one id.
        return [
            replace(cell, weights=tuple(map(float, cell.weights))) if cell.weights else cell
            for cell in cells
        ]

    def result(self, cell: Cell) -> Json | None:
        path = self.cell_path(cell)
        if not path.exists():
            return None
        result = self._read(path, CELL_FORMAT)
        require(_is_whole(result), f"{path} is damaged; resume the sweep to run the cell again")
        return result if "error" in result or self.instance_path(cell).exists() else None

    def intact_result(self, cell: Cell) -> Json | None:
        """Return a cell's result, or None if a file is damaged. A newer version is refused."""
        path = self.cell_path(cell)
        result = whole_json(path)
        if result is None or result.get("format") != CELL_FORMAT:
            return None
        _check_format(path, result, CELL_FORMAT, VERSION)
        if not _is_whole(result):
            return None
        return result if "error" in result or whole_json(self.instance_path(cell)) else None

    def cell_path(self, cell: Cell) -> Path:
        return self.folder / "cells" / f"{cell.id}.json"

    def policy_path(self, cell: Cell) -> Path:
        return self.folder / "policies" / cell.id

    def instance_path(self, cell: Cell) -> Path:
        return self.folder / "instances" / f"{cell.id}.json"

    def fault_path(self, cell: Cell) -> Path:
        return self.folder / "faults" / f"{cell.id}.json"

    def put(self, cell: Cell, result: Json) -> None:
        """Write a cell's files, its own last, so that a cell that has one is whole."""
        result = dict(result)
        for name, content in result.pop("policy", {}).items():
            write_atomically(self.policy_path(cell) / name, content)
        if "instance" in result:
            write_json(self.instance_path(cell), result.pop("instance"))
        if "fault" in result:
            write_json(self.fault_path(cell), result.pop("fault"))
        header = {"format": CELL_FORMAT, "version": VERSION, "cell": cell.to_json()}
        write_json(self.cell_path(cell), header | result)

    def row(self, cell: Cell, result: Json | None) -> Json:
        row: Json = dict.fromkeys(COLUMNS) | OPTIONAL_COLUMNS
        row |= {name: getattr(cell, name) for name in _SETTINGS}
        row["predictions"] = cell.predictions or ANNOUNCED
        row["score"] = cell.score or MEAN_SHARES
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
            "parameters": result.get("parameters") or None,
            **{
                key: result.get(key)
                for key in ("wrong_predictions", "interval", "starved_fraction")
            },
            "doubts": result.get("doubts") or None,
            "bound": least_finite(result["bounds"]),
            "instance": self.instance_path(cell).relative_to(self.folder).as_posix(),
        }

    def _read(self, path: Path, name: str) -> Json:
        document: Json = read_json(path)
        _check_format(path, document, name, VERSION)
        return document

    def _ties(self) -> dict[str, str] | None:
        """Return the full fingerprint for each cell's id, or None if their file is damaged."""
        path = self.folder / FINGERPRINTS
        if not path.exists():
            return {}
        if is_cut_off(path, FINGERPRINTS_FORMAT):
            return None
        document = read_json(path)
        _check_format(path, document, FINGERPRINTS_FORMAT, FINGERPRINTS_VERSION)
        ties = document.get("cells")
        return ties if isinstance(ties, dict) else None


def whole_json(path: Path) -> Json | None:
    """Return the object in a file, or None if the file is missing, empty or cut off."""
    try:
        document = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    return document if isinstance(document, dict) else None


def is_cut_off(path: Path, name: str) -> bool:
    """Return whether a file is what remains of one in the format `name`, and so nobody else's."""
    return whole_json(path) is None and _begins_as(path, f'{{"format":"{name}"')


def _begins_as(path: Path, start: str) -> bool:
    """Return whether a file agrees with `start` as far as it goes, but for a crash's zeros."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(2 * len(start))  # leaves room for white space
    text = b"".join(head.rstrip(b"\0").split())
    return start.encode().startswith(text[: len(start)])


def _check_format(path: Path, document: Json, name: str, newest: int) -> None:
    try:
        check_format(document, name, newest)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_whole(result: Json) -> bool:
    try:
        if "error" in result:
            return bool(result["error"].strip())
        numbers = [result["ratio"], *(b["value"] for b in result["bounds"] if b["kind"])]
        numbers += (result.get("wrong_predictions") or {}).values()
        low, high = result.get("interval") or (None, None)
        numbers += [low, high, result.get("starved_fraction")]
        np.array(result["shares"], dtype=float)
        return (
            all(isinstance(x, float | int | None) for x in numbers)
            and isinstance(result.get("parameters", {}), dict)
            and all(isinstance(doubt, str) for doubt in result.get("doubts", []))
            and {"starved", "verified"} <= result.keys()
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        return False
