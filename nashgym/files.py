"""`load` and `save`: one door to nashgym's own files and to other people's tables."""

from pathlib import Path
from typing import Any

from nashgym.core.errors import brief, require
from nashgym.core.instance import Instance
from nashgym.core.registry import Library
from nashgym.disk.atomic import PathLike, write_atomically
from nashgym.exporters.csv_table import to_csv
from nashgym.exporters.latex_table import to_latex
from nashgym.importers import dispatch
from nashgym.storage.floor_library import names_floor
from nashgym.storage.instance_json import to_text

RECORDS = Path(__file__).parent / "storage" / "records"
RECORD_LIBRARY = Library("record:", RECORDS, ".json")

_WRITERS = {".csv": to_csv, ".tex": to_latex}


def records() -> list[str]:
    """List the hardest instances known, by the names that `load` and every command take."""
    return RECORD_LIBRARY.names()


def load(source: Any, **options: Any) -> Instance:
    """Read an instance. Its `notes` say how the source was read.

    It takes an `Instance`, an array, a list of rows, a dict by agent, a pandas DataFrame,
    `record:NAME`, or the path of a JSON, CSV, TSV, text, xlsx, Parquet, mat, npy or npz file or of
    a MovieLens folder. A file may be packed with gzip. Raises `InputError` on what is wrong or
    could be read in two ways.

    Args:
        source: what to read.
        options: how to read it, such as `empty_as_zero=True`.
    """
    require(
        not names_floor(source),
        f"{brief(source)} is a floor, which holds many instances. Give it to verify or report, or "
        "to attack as the adversary",
    )
    if RECORD_LIBRARY.claims(source):
        source = RECORD_LIBRARY.path(source)
    return dispatch.load(source, **options)


def save(instance: Instance, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write atomically: a table for .csv, a LaTeX `tabular` for .tex, and otherwise JSON.

    A CSV has no weights and no predictions, and only JSON keeps the game.

    Args:
        instance: the one to write.
        path: its suffix chooses the format.
        overwrite: replace what is there already.
    """
    require(isinstance(instance, Instance), "save takes an Instance, such as a result's .instance")
    render = _WRITERS.get(Path(path).suffix.lower(), to_text)
    return write_atomically(path, render(instance), overwrite=overwrite)
