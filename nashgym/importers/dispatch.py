"""Any source of values, as an instance. A file's content tells its format, and then its name."""

import os
import re
import zipfile
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.core.errors import InputError, brief, require
from nashgym.core.instance import Instance
from nashgym.disk.access import GZIP_START, first_bytes, library_error, naming, unpacked
from nashgym.disk.documents import read_json_with_table
from nashgym.disk.nested import check_range, check_rows
from nashgym.importers.layouts import event_log, wide
from nashgym.importers.layouts.disguises import refuse_disguises
from nashgym.importers.layouts.selection import Selection
from nashgym.importers.options import ReadOptions
from nashgym.importers.readers.array_files import read_mat, read_npy, read_npz, read_octave
from nashgym.importers.readers.delimited import read_delimited
from nashgym.importers.readers.frames import is_frame, matrix_table, read_frame, read_parquet
from nashgym.importers.readers.keyed_json import is_keyed, read_keyed
from nashgym.importers.readers.movielens import load_movielens
from nashgym.importers.readers.workbook import read_workbook
from nashgym.importers.table import Table, names_note, size_note
from nashgym.storage.instance_json import from_document

# A short matrix is an example that somebody wrote out, and may well be a Latin square.
_LONGER_THAN_AN_EXAMPLE = 20


def load(
    source: Any,
    *,
    agents_in_rows: bool = False,
    empty_as_zero: bool = False,
    header: str | None = None,
    agent_columns: str | None = None,
    ignore_columns: str | None = None,
    supply_column: str | None = None,
    weights_row: str | None = None,
    time_column: str | None = None,
    item_column: str | None = None,
    agent_column: str | None = None,
    value_column: str | None = None,
    sum_repeats: bool = False,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Instance:
    """Read a source as `nashgym.load` does, but without the library of instances.

    `ReadOptions` describes the options.
    """
    options = ReadOptions(**{name: value for name, value in locals().items() if name != "source"})
    if isinstance(source, Instance):
        options.allow_only("an Instance")
        return source
    if isinstance(source, str | os.PathLike):
        require(os.fspath(source), "the path is empty")
        return _from_path(Path(os.fsdecode(source)), options)
    if is_keyed(source):
        return _from_table(read_keyed(source, options, []), options)
    if is_frame(source):
        return _from_table(read_frame(source, options), options)
    if isinstance(source, list | tuple | np.ndarray):
        options.allow_only("an array", "agents_in_rows")
        return _from_arrays({"values": source}, options, [])
    raise InputError(
        f"cannot load a {type(source).__name__}; give a path, an array, a list of rows, "
        "a dict by agent, a pandas DataFrame or an Instance"
    )


def _from_path(path: Path, options: ReadOptions) -> Instance:
    with naming(path):
        if not path.is_dir():
            with unpacked(path) as plain:
                return _from_file(plain, options)
    return load_movielens(path, options)


def _from_file(path: Path, options: ReadOptions) -> Instance:
    notes: list[str] = []
    match _format_of(path):
        case _Format.TEXT:
            return _from_table(read_delimited(path, options), options)
        case _Format.WORKBOOK:
            return _from_table(read_workbook(path, options), options)
        case _Format.PARQUET:
            return _from_table(read_parquet(path, options), options)
        case _Format.MAT:
            arrays = read_mat(path, options.sheet, notes)
            return _from_stored(arrays, "a .mat file", replace(options, sheet=None), notes)
        case _Format.OCTAVE:
            return _from_octave(path, options)
        case _Format.NPY:
            return _from_stored({"values": read_npy(path)}, "an npy file", options, notes)
        case _Format.NPZ:
            return _from_stored(read_npz(path, notes), "an npz file", options, notes)
        case _Format.JSON:
            document = read_json_with_table(path, options.encoding, notes)
            if is_keyed(document):
                return _from_table(read_keyed(document, options, notes), options)
            if isinstance(document, list | np.ndarray):
                options = replace(options, encoding=None)
                return _from_stored({"values": document}, "a JSON file", options, notes)
            options.allow_only("a JSON file", "agents_in_rows", "encoding")
            options.refuse("an instance file", "agents_in_rows")
            instance = from_document(document, notes)
            if instance.agent_names is None:
                return instance
            listed = names_note(instance.agent_names, instance.agents)
            return instance.replace(notes=[*instance.notes, listed], origin=instance.origin)


def _from_octave(path: Path, options: ReadOptions) -> Instance:
    notes: list[str] = []
    arrays = read_octave(path, options.sheet, notes)
    options = replace(options, sheet=None)
    if len(arrays) > 1:
        return _from_stored(arrays, "an Octave file with several variables", options, notes)
    # A lone matrix is a text table too, and takes a table's options.
    require(options.header != "yes", "--header yes does not apply to an Octave file; drop it")
    check_rows(arrays["values"])
    return _from_table(matrix_table(arrays["values"], notes), options)


def _from_table(table: Table, options: ReadOptions) -> Instance:
    selection = Selection(table, options)
    if options.agents_in_rows:
        return wide.agents_in_rows(table, selection, options)
    if event_log.is_event_log(selection, options):
        return event_log.read_event_log(table, selection, options)
    return wide.items_in_rows(table, selection, options)


def _from_stored(
    arrays: dict[str, Any], source: str, options: ReadOptions, notes: list[str]
) -> Instance:
    """Return the instance in a file's arrays.

    A bare matrix in a file may be an event log or rankings, just as a text table may.
    """
    is_bare = len(arrays) == 1
    if is_bare and (options.agent_column or options.agent_columns):
        options.refuse(source, "header", "decimal", "encoding", "sheet")
        check_rows(arrays["values"])
        return _from_table(matrix_table(np.asarray(arrays["values"]), notes), options)
    options.allow_only(source, "agents_in_rows")
    instance = _from_arrays(arrays, options, notes)
    if is_bare and max(instance.values.shape) >= _LONGER_THAN_AN_EXAMPLE:
        values = instance.values.T if options.agents_in_rows else instance.values
        refuse_disguises([], matrix_table(values[:0], []).columns, values)
    return instance


def _from_arrays(arrays: dict[str, Any], options: ReadOptions, notes: list[str]) -> Instance:
    values = arrays["values"]
    require(not np.ma.is_masked(values), "the array has masked entries; fill them in first")
    check_rows(values)
    values = np.asarray(values)
    layout = "a row an item"
    if options.agents_in_rows:
        check_range(values)  # before turning, so that a fault's row is the source's
        values = values.T
        layout = "a row an agent"
    if "agent_names" in arrays:
        arrays["agent_names"] = arrays["agent_names"].tolist()
    notes = [size_note(values.shape, layout), *notes]
    arrays["values"] = values
    return Instance(
        **arrays, notes=[*notes, names_note(arrays.get("agent_names"), values.shape[1])]
    )


class _Format(Enum):
    JSON = auto()
    TEXT = auto()
    WORKBOOK = auto()
    NPY = auto()
    NPZ = auto()
    PARQUET = auto()
    MAT = auto()
    OCTAVE = auto()


# How files begin that cannot be read, and what to tell their owner.
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as xlsx or CSV",
    GZIP_START: "packed with gzip twice; unpack it first",
    b"\xfd7zXZ": "packed with xz; unpack it first, or pack it with gzip",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it first, or pack it with gzip",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Octave-1-": "in Octave's binary format; save it again with save -v7 or save -text",
    **dict.fromkeys(
        (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"), "in R's own format; save it with write.csv"
    ),
    **{
        b"BZh%d1AY&SY" % level: "packed with bzip2; unpack it first, or pack it with gzip"
        for level in range(1, 10)
    },
    b"MATLAB 7.3": "a MATLAB 7.3 file; save it again with save(..., '-v7')",
    b"\x89HDF": "an HDF5 file; save it as CSV or .npy",
    b"%PDF": "a PDF; save the table as CSV",
    **{
        bytes([0x80, protocol]): "a pickle, which can run code; save it as CSV or .npy"
        for protocol in range(2, 6)
    },
}
_JSON_START = re.compile(rb"\s*(\{|\[\s*[\[\]{\d])")
_OCTAVE_START = re.compile(rb"(?:\xef\xbb\xbf)?(?:[#%].*\n|\r?\n)*?[#%] name: .*\n[#%] type: ")
_TAR_MARK = re.compile(rb".{257}ustar(?:\0|  \0)", re.DOTALL)


def _format_of(path: Path) -> _Format:
    start = first_bytes(path)
    suffix = path.suffix.lower()
    if start.startswith(b"\x93NUMPY"):
        return _Format.NPY
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _archive_format(path)
    for magic, what in _FOREIGN.items():
        require(not start.startswith(magic), f"it is {what}")
    require(not _TAR_MARK.match(start), "it is a tar archive; unpack it, and give the file in it")
    if _OCTAVE_START.match(start):
        return _Format.OCTAVE
    if start.startswith(b"PAR1") and suffix not in (".csv", ".tsv"):
        return _Format.PARQUET
    if start.startswith(b"MATLAB 5.0") or (suffix == ".mat" and b"\0" in start[:4]):
        return _Format.MAT
    require(
        suffix not in (".xlsx", ".npy", ".npz", ".parquet"),
        f"its content is not that of a {suffix} file; save it again, or correct its name",
    )
    visible = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    is_json = suffix == ".json" or (suffix not in (".csv", ".tsv") and _JSON_START.match(visible))
    return _Format.JSON if is_json else _Format.TEXT


def _archive_format(path: Path) -> _Format:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise library_error("it is damaged or cut off", error) from None
    if "[Content_Types].xml" in names:
        return _Format.WORKBOOK
    if names and all(name.endswith(".npy") for name in names):
        return _Format.NPZ
    require("content.xml" not in names, "it is an OpenDocument file; save it as xlsx or CSV")
    raise InputError(
        f"it is a zip archive of {brief(names)}; unpack it, and give the table's file "
        "or the MovieLens folder. A table may stay packed as .gz"
    )
