"""A sweep's folder. Each cell is its own file, and the table is derived from those."""

import contextlib
import csv
import io
from collections.abc import Iterator
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from nashgym.arrays import Json
from nashgym.errors import InputError, require
from nashgym.files.atomic import write_atomically, write_json
from nashgym.files.documents import check_format, read_json
from nashgym.files.export import spreadsheet_text
from nashgym.files.locking import locked
from nashgym.game.bounds import least_finite
from nashgym.studies.sweep.plan import Cell

FORMAT, CELL_FORMAT, VERSION = "nashgym-sweep", "nashgym-sweep-cell", 1
RECORD, TABLE = "sweep.json", "results.csv"

_SETTINGS = [field.name for field in fields(Cell) if field.name != "code"]
COLUMNS = [*_SETTINGS, "status", "ratio", "starved", "bound", "verified", "error", "instance"]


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
                {"format": FORMAT, "version": VERSION, "cells": list(map(asdict, cells))},
            )
            yield

    def planned(self) -> list[Cell]:
        document = self._read(self.folder / RECORD, FORMAT)
        try:
            return [Cell(**settings) for settings in document["cells"]]
        except (KeyError, TypeError):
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

    def put(self, cell: Cell, result: Json) -> None:
        """The cell's own file goes last, so a cell that has one is whole."""
        result = dict(result)
        for name, content in result.pop("policy", {}).items():
            write_atomically(self.folder / "policies" / cell.id / name, content)
        if "instance" in result:
            write_json(self.instance_path(cell), result.pop("instance"))
        header = {"format": CELL_FORMAT, "version": VERSION, "cell": asdict(cell)}
        write_json(self.folder / "cells" / f"{cell.id}.json", header | result)

    def row(self, cell: Cell, result: Json | None) -> Json:
        row: Json = dict.fromkeys(COLUMNS) | {name: getattr(cell, name) for name in _SETTINGS}
        if result is None or "error" in result:
            return row | {
                "status": "failed" if result else "pending",
                "error": result and result["error"],
            }
        return row | {
            **{key: result[key] for key in ("ratio", "starved", "verified")},
            "status": "starved" if result["ratio"] is None else "done",
            "bound": least_finite(result["bounds"]),
            "instance": self.instance_path(cell).relative_to(self.folder).as_posix(),
        }

    def write_table(self, rows: list[Json]) -> None:
        def cell_text(value: object) -> object:
            if isinstance(value, list):
                return " ".join(map(str, value))
            return spreadsheet_text(value) if isinstance(value, str) else value

        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [COLUMNS, *(map(cell_text, row.values()) for row in rows)]
        )
        write_atomically(self.folder / TABLE, text.getvalue())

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
