"""Writing that leaves no half file and loses no race: atomic writes, free names and locks."""

import contextlib
import errno
import itertools
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from nashgym.core.arrays import Json
from nashgym.core.errors import InputError, require

if TYPE_CHECKING:
    from filelock import BaseFileLock

PathLike = str | os.PathLike[str]

_BLOCK_BYTES = 4096  # even the smallest file takes one block of most disks
_WAIT_SECONDS = 2.0  # a killed process's workers hold its lock for a moment longer
# A lease that nobody renews for this long is stale. A slow network drive must not make it seem so.
_LEASE_SECONDS = 20.0
_NO_SYSTEM_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class NameTakenError(InputError):
    """Something has that name already, and may not be replaced."""


class Writer(Protocol):
    """A function that writes at a path. It raises `NameTakenError` if it may not replace a file."""

    def __call__(self, path: Path, /, *, overwrite: bool) -> object: ...


def write_atomically(path: PathLike, content: str | bytes, *, overwrite: bool = True) -> Path:
    """Put all of `content` at `path`, or raise and leave what was there.

    Without `overwrite`, only one of several processes that write to a new name succeeds.
    """
    target = Path(os.path.realpath(path))
    _refuse_to_replace(Path(path), overwrite)
    draft = _draft_beside(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _write_through(draft, content.encode() if isinstance(content, str) else content)
        if overwrite:
            draft.replace(target)
        elif not _claim(draft, target):
            raise _taken(path)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    return Path(path)


def json_text(document: Json) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def write_json(path: PathLike, document: Json, *, overwrite: bool = True) -> Path:
    return write_atomically(path, json_text(document), overwrite=overwrite)


def check_writable(path: PathLike, *, overwrite: bool, size: int = _BLOCK_BYTES) -> None:
    """Raise now if `size` bytes could not be written to `path` later."""
    _refuse_to_replace(Path(path), overwrite)
    draft = _draft_beside(Path(os.path.realpath(path)))
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        _write_through(draft, bytes(size))
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def unused_path(path: PathLike) -> Path:
    """Return the name that `claim_free_name` would try first. Another process may yet take it."""
    return next(_free_names(Path(path)))


def claim_free_name(path: PathLike, write: Writer) -> Path:
    """Write under the first of name, name-2, name-3, ... that no other process takes first."""
    names = _free_names(Path(path))
    while True:
        name = next(names)
        with contextlib.suppress(NameTakenError):
            write(name, overwrite=False)
            return name


def write_or_set_aside(path: Path, write: Writer, *, overwrite: bool) -> Path:
    """Write at `path`. If another run has taken it, write beside it, and raise to say where."""
    try:
        write(path, overwrite=overwrite)
    except NameTakenError:
        aside = claim_free_name(path if path.name else path.resolve(), write)
        raise NameTakenError(f"another run took {path} first; this result is in {aside}") from None
    return path


def make_folder(path: Path, *, overwrite: bool) -> None:
    """Make a folder. Without `overwrite`, only one of several processes that do so succeeds."""
    try:
        path.mkdir(parents=True, exist_ok=overwrite)
    except FileExistsError:
        raise _taken(path) from None
    except OSError as error:
        raise _cannot_write(path, error) from None


def rescue(name: str, content: str | bytes) -> Path | None:
    """Keep a result that could not go where it was meant to, in any folder that takes it."""
    write = partial(write_atomically, content=content)
    for folder in (Path.cwd, tempfile.gettempdir):
        with contextlib.suppress(InputError, OSError):
            return claim_free_name(Path(folder()) / name, write)
    return None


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


def _free_names(first: Path) -> Iterator[Path]:
    numbered = (first.with_stem(f"{first.stem}-{number}") for number in itertools.count(2))
    return itertools.filterfalse(os.path.lexists, itertools.chain([first], numbered))


def _claim(draft: Path, target: Path) -> bool:
    """Give `draft` the name `target` unless that exists, and return whether it did."""
    try:
        os.link(draft, target)
    except FileExistsError:
        return False
    except OSError:  # FAT and many network drives have no hard links
        return _claim_by_placeholder(draft, target)
    return True


def _claim_by_placeholder(draft: Path, target: Path) -> bool:
    try:
        target.touch(exist_ok=False)
    except FileExistsError:
        return False
    try:
        draft.replace(target)
    except OSError:
        target.unlink()
        raise
    return True


def _refuse_to_replace(path: Path, overwrite: bool) -> None:
    try:
        exists = path.exists()  # asked first, since another process may make the file meanwhile
        is_file = path.is_file()
    except OSError as error:
        raise _cannot_write(path, error) from None
    require(is_file or not exists, f"cannot write {path}: it is not a regular file")
    if exists and not overwrite:
        raise _taken(path)


def _draft_beside(target: Path) -> Path:
    return target.parent / f".nashgym-{uuid.uuid4().hex}.part"


def _write_through(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _taken(path: PathLike) -> NameTakenError:
    return NameTakenError(
        f"{path} exists; choose another name, or replace it with --force (overwrite=True)"
    )


def _cannot_write(path: PathLike, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}")
