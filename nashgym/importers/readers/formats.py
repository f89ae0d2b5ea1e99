"""What kind of file a path is, by its content first and its name second."""

import re
import zipfile
from enum import Enum, auto
from pathlib import Path

from nashgym.core.errors import InputError, brief, require
from nashgym.importers.readers.compressed import GZIP_START
from nashgym.storage.access import first_bytes, library_error


class Format(Enum):
    JSON = auto()
    TEXT = auto()
    WORKBOOK = auto()
    NPY = auto()
    NPZ = auto()
    PARQUET = auto()
    MAT = auto()
    OCTAVE = auto()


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
        bytes([0x80, n]): "a pickle, which can run code; save it as CSV or .npy"
        for n in range(2, 6)
    },
}
_JSON_START = re.compile(rb"\s*(\{|\[\s*[\[\]{\d])")
_OCTAVE_START = re.compile(rb"(?:\xef\xbb\xbf)?(?:[#%].*\n|\r?\n)*?[#%] name: .*\n[#%] type: ")
_TAR_MARK = re.compile(rb".{257}ustar(?:\0|  \0)", re.DOTALL)


def format_of(path: Path) -> Format:
    start, suffix = first_bytes(path), path.suffix.lower()
    if start.startswith(b"\x93NUMPY"):
        return Format.NPY
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _archive_format(path)
    for magic, what in _FOREIGN.items():
        require(not start.startswith(magic), f"it is {what}")
    require(not _TAR_MARK.match(start), "it is a tar archive; unpack it, and give the file in it")
    if _OCTAVE_START.match(start):
        return Format.OCTAVE
    if start.startswith(b"PAR1") and suffix not in (".csv", ".tsv"):
        return Format.PARQUET
    if start.startswith(b"MATLAB 5.0") or (suffix == ".mat" and b"\0" in start[:4]):
        return Format.MAT
    require(
        suffix not in (".xlsx", ".npy", ".npz", ".parquet"),
        f"its content is not that of a {suffix} file; save it again, or correct its name",
    )
    visible = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    is_json = suffix == ".json" or (suffix not in (".csv", ".tsv") and _JSON_START.match(visible))
    return Format.JSON if is_json else Format.TEXT


def _archive_format(path: Path) -> Format:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise library_error("it is damaged or cut off", error) from None
    if "[Content_Types].xml" in names:
        return Format.WORKBOOK
    if names and all(name.endswith(".npy") for name in names):
        return Format.NPZ
    require("content.xml" not in names, "it is an OpenDocument file; save it as xlsx or CSV")
    raise InputError(
        f"it is a zip archive of {brief(names)}; unpack it, and give the table's file "
        "or the MovieLens folder. A table may stay packed as .gz"
    )
