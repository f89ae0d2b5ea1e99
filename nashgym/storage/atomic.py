"""Writing that never leaves half a file, and checks that find trouble before long work."""

import contextlib
import json
import os
import tempfile
import uuid
from pathlib import Path

from nashgym.core.arrays import Json
from nashgym.core.errors import InputError, require

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, content: str | bytes, *, overwrite: bool = True) -> Path:
    """Put all of `content` at `path`, or raise and leave what was there."""
    target = Path(os.path.realpath(path))
    _refuse_to_replace(Path(path), overwrite)
    draft = _draft_beside(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _write_through(draft, content.encode() if isinstance(content, str) else content)
        draft.replace(target)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    return Path(path)


def write_json(path: PathLike, document: Json, *, overwrite: bool = True) -> Path:
    text = json.dumps(document, indent=1, allow_nan=False)
    return write_atomically(path, text + "\n", overwrite=overwrite)


def check_writable(path: PathLike, *, overwrite: bool, size: int = 4096) -> None:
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
    """`path`, or the first of name-2, name-3, ... that is free."""
    first = candidate = Path(path)
    number = 1
    while candidate.exists():
        number += 1
        candidate = first.with_stem(f"{first.stem}-{number}")
    return candidate


def rescue(name: str, content: str) -> Path | None:
    """Keep a result that could not go where it was meant to, in any folder that takes it."""
    for folder in (Path.cwd, tempfile.gettempdir):
        with contextlib.suppress(InputError, OSError):
            return write_atomically(unused_path(Path(folder()) / name), content)
    return None


def _refuse_to_replace(path: Path, overwrite: bool) -> None:
    try:
        exists, is_file = path.exists(), path.is_file()
    except OSError as error:
        raise _cannot_write(path, error) from None
    require(is_file or not exists, f"cannot write {path}: it is not a regular file")
    require(
        overwrite or not exists,
        f"{path} exists; choose another name, or replace it with --force (overwrite=True)",
    )


def _draft_beside(target: Path) -> Path:
    return target.parent / f".nashgym-{uuid.uuid4().hex}.part"


def _write_through(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _cannot_write(path: PathLike, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}")
