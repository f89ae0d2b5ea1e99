"""Files that were packed with gzip."""

import contextlib
import gzip
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from nashgym.core.errors import InputError
from nashgym.storage.access import as_damage, first_bytes
from nashgym.storage.limits import MAX_FILE_BYTES, check_count

GZIP_START = b"\x1f\x8b"


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield a temporary file with the content of a gzip file, and any other file as it is.

    The readers pass over a file several times, which a packed stream would make slow.
    """
    if not first_bytes(path).startswith(GZIP_START):
        yield path
        return
    with gzip.open(path) as packed, tempfile.TemporaryDirectory(prefix="nashgym-") as folder:
        # Seeking unpacks and checks the stream but keeps nothing, so a bomb cannot fill the disk.
        with as_damage("the gzip file is damaged or cut off"):
            size = packed.seek(MAX_FILE_BYTES + 1)
        check_count(size, MAX_FILE_BYTES, "bytes when unpacked")
        packed.seek(0)
        inner_name = Path(path.stem) if path.suffix.lower() == ".gz" else path
        copy = Path(folder, "unpacked" + inner_name.suffix)
        try:
            with copy.open("wb") as file:
                shutil.copyfileobj(packed, file)
        except OSError as error:
            raise InputError(
                f"it cannot be unpacked into {tempfile.gettempdir()}: {error.strerror or error}; "
                "unpack it yourself, or set TMPDIR"
            ) from None
        yield copy
