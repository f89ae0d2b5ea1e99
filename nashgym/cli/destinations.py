"""Where the commands put their results, so that none replaces another and none is lost."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from nashgym.core.display import Alert, as_text
from nashgym.core.errors import InputError
from nashgym.core.instance import Instance
from nashgym.disk.atomic import (
    NameTakenError,
    Writer,
    claim_free_name,
    make_folder,
    rescue,
    write_atomically,
    write_or_set_aside,
)

if TYPE_CHECKING:
    from nashgym.results.floor import Floor


def place(write: Writer, out: Path | None, default: str, force: bool = False) -> Path:
    """Write to `out`, or without one to the first free name like `default`."""
    if out is None:
        return claim_free_name(default, write)
    return write_or_set_aside(out, write, overwrite=force)


def keep_instance(instance: Instance, out: Path | None, default: str, force: bool = False) -> Path:
    """Save an instance. If that fails after all, put it somewhere else before giving up."""
    from nashgym.exporters.csv_table import lost_in_csv
    from nashgym.files import save
    from nashgym.storage.instance_json import to_text

    is_csv = out is not None and out.suffix.lower() == ".csv"
    if is_csv and (lost := " and ".join(lost_in_csv(instance))):
        _warn(f"{out} has no place for the {lost}, so it replays otherwise; use .json")
    with _rescuing("instance", "nashgym-rescued.json", partial(to_text, instance)):
        return place(partial(save, instance), out, default, force)


def keep_fault(instance: Instance) -> str:
    """Save the instance on which a user's code failed, and return the name of its file."""
    return str(keep_instance(instance, out=None, default="fault.json"))


def keep_floor(found: "Floor", out: Path | None, default: str, force: bool) -> Path:
    """Save a floor. If that fails after all, put it somewhere else before giving up."""
    from nashgym.storage.floor_json import to_text

    with _rescuing("floor", "nashgym-rescued-floor.json", partial(to_text, found.lottery)):
        return place(found.save, out, default, force)


@contextlib.contextmanager
def folder_for(out: Path | None, default: str) -> Iterator[Path]:
    """Yield `out`, or a new folder named like `default`, which goes again if it stays empty."""
    if out is not None:
        yield out
        return
    folder = claim_free_name(default, make_folder)
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()


class InterimFile:
    """The file beside `out` that holds a search's best until its result is saved."""

    def __init__(self, out: Path) -> None:
        self._wanted = out.with_name(f"{out.stem}.interim.json")
        self.path: Path | None = None

    def save(self, text: str) -> None:
        write = partial(write_atomically, content=text)
        try:
            if self.path is None:
                self.path = claim_free_name(self._wanted, write)
            else:
                write(self.path)
        except InputError as error:  # the search is worth more than its backup
            _warn(f"The best so far is not saved: {error}")

    def remove(self) -> None:
        if self.path is not None:
            with contextlib.suppress(OSError):
                self.path.unlink()


@contextlib.contextmanager
def _rescuing(noun: str, name: str, text: Callable[[], str]) -> Iterator[None]:
    """If the block cannot write, save `text` under `name` in another folder, or print it."""
    from nashgym.processes.supervisor import deferred_interrupt

    with deferred_interrupt():  # the work is done, so a signal now could only lose it
        try:
            yield
        except NameTakenError:  # it has been set aside already
            raise
        except InputError as error:
            elsewhere = rescue(name, text())
            if elsewhere is None:
                print(text(), end="")
            where = elsewhere or "the output above"
            raise InputError(f"{error}; the {noun} is in {where}") from None


def _warn(text: str) -> None:
    print(as_text([Alert(text)]), file=sys.stderr)
