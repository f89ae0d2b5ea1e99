"""One writer at a time in a folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from nashgym.core.errors import InputError
from nashgym.storage.atomic import check_writable


@contextlib.contextmanager
def locked(folder: Path, work: str) -> Iterator[None]:
    """Hold the folder for one kind of `work`. The system releases it if the process is killed."""
    from filelock import FileLock, Timeout  # slow to import

    path = folder / f"{work}.lock"
    check_writable(path, overwrite=True)
    lock = FileLock(path)
    try:
        lock.acquire(timeout=2)  # a killed process's workers hold it for a moment longer
    except Timeout:
        raise InputError(f"another {work} is running in {folder}; wait for it to end") from None
    try:
        yield
    finally:
        lock.release()
