"""Opening a user's file, so that every failure is one line that names it."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

from nashgym.core.errors import InputError, require
from nashgym.storage.limits import MAX_FILE_BYTES, check_count


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the path before the message of whatever goes wrong inside."""
    shown = "".join(char if char.isprintable() else "?" for char in str(path))
    try:
        require("\0" not in str(path), "not a file name")
        yield
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
    except OSError as error:
        raise InputError(f"{shown}: cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{shown}: not enough memory to read it; use a part of it") from None


def first_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The start of a regular, non-empty file of at most `limit` bytes."""
    size = path.stat().st_size
    require(path.is_file(), "not a regular file")
    require(size, "the file is empty")
    check_count(size, limit, "bytes")
    with path.open("rb") as file:
        return file.read(4096)


@contextlib.contextmanager
def as_damage(problem: str = "it is damaged or cut off") -> Iterator[None]:
    """A parser lets every kind of error through on a damaged file, and one in Rust may panic."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:
        raise library_error(problem, error) from None


def library_error(problem: str, error: BaseException) -> InputError:
    """A parser's own complaint about a damaged file, on one line."""
    detail = " ".join(str(error).split())[:120] or type(error).__name__
    return InputError(f"{problem} ({detail}); save it again")
