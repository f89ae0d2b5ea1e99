"""Named arrays in one .npz file, without pickle."""

import io
import zipfile
from pathlib import Path

import numpy as np

from nashgym.core.errors import InputError, require
from nashgym.disk.atomic import write_atomically

_MOST_BYTES = 2**30  # when unpacked, so that a damaged file cannot fill the memory


def write_arrays(path: Path, arrays: dict[str, np.ndarray]) -> None:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **arrays)
    write_atomically(path, buffer.getvalue())


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        require(size <= _MOST_BYTES, "it is larger than any that nashgym writes")
        with np.load(path, allow_pickle=False) as stored:
            return {name: np.asarray(stored[name]) for name in stored.files}
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise InputError(f"cannot read {path}: {error}") from None
