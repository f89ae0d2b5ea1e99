"""One writer at a time in a folder."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from nashgym.core.errors import InputError
from nashgym.storage.atomic import check_writable

if TYPE_CHECKING:
    from filelock import BaseFileLock

_WAIT_SECONDS = 2.0  # a killed process's workers hold its lock for a moment longer
# A lease that nobody renews for this long is stale. A slow network drive must not make it seem so.
_LEASE_SECONDS = 20.0
_NO_SYSTEM_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextlib.contextmanager
def locked(folder: Path, work: str) -> Iterator[None]:
    """Hold the folder for one kind of `work`. A killed process does not go on holding it."""
    from filelock import Timeout  # slow to import

    path = folder / f"{work}.lock"
    check_writable(path, overwrite=True)
    try:
        lock = _acquire(path)
    except Timeout as error:
        raise InputError(
            f"another {work} is running in {folder}; wait for it to end, or if none is, "
            f"delete {error.lock_file}"
        ) from None
    try:
        yield
    finally:
        lock.release()


def _acquire(path: Path) -> "BaseFileLock":
    """Take the system's lock, or a lease on a file system that has none, as on some clusters."""
    from filelock import FileLock, SoftFileLease

    # The fallback of `FileLock` is a marker that no other machine could ever tell to be stale.
    lock: BaseFileLock = FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(timeout=_WAIT_SECONDS)
    except OSError as error:
        if error.errno not in _NO_SYSTEM_LOCKS:
            raise
        lock = SoftFileLease(path.with_suffix(".lease"), lease_duration=_LEASE_SECONDS)
        lock.acquire(timeout=_LEASE_SECONDS + _WAIT_SECONDS)
    return lock
