"""An instance to disk, in the format that the file's name asks for."""

from pathlib import Path

from nashgym.errors import require
from nashgym.files.atomic import PathLike, write_atomically
from nashgym.files.export import to_csv
from nashgym.files.instance_json import to_text
from nashgym.files.latex import to_latex
from nashgym.instance import Instance

_WRITERS = {".csv": to_csv, ".tex": to_latex}


def save(instance: Instance, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write atomically: a table for .csv, a LaTeX `tabular` for .tex, and otherwise JSON.

    A CSV has no weights and no predictions, and only JSON keeps the game.
    """
    require(isinstance(instance, Instance), "save takes an Instance, such as a result's .instance")
    text = _WRITERS.get(Path(path).suffix.lower(), to_text)(instance)
    return write_atomically(path, text, overwrite=overwrite)
