"""Results on stdout, progress on stderr."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer

from nashgym.core.arrays import Json
from nashgym.core.display import Alert, as_text, printable
from nashgym.core.errors import InputError, Interrupted

CHECK_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_LOG_EVERY = 2.0


def run(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, int]:
    """The result of `work` with a progress bar, even after Ctrl-C, and the exit status so far."""
    with _progress() as progress, quiet_stdout():
        try:
            return work(*arguments, **options, progress=progress), 0
        except Interrupted as interrupted:
            return interrupted.result, INTERRUPTED


def quiet_stdout() -> contextlib.AbstractContextManager[Any]:
    """A print in a user's allocator must not end up inside the JSON."""
    return contextlib.redirect_stdout(sys.stderr)


def show(result: Any, as_json: bool, *lines: str, **fields: Any) -> None:
    with quiet_stdout():
        document = result.to_json() | fields if as_json else None
        text = "" if as_json else as_text([*result.summary(), *lines])
    if document is not None:
        show_json(document)
    for line in text.splitlines():
        print(
            typer.style(line, fg="red") if line.startswith("!! ") and sys.stdout.isatty() else line
        )


def show_json(document: Json) -> None:
    print(json.dumps(document, allow_nan=False))


def keep(instance: Any, out: Path, force: bool) -> Path:
    """Save a result. If that fails after all, put it somewhere else before giving up."""
    from nashgym.files import save
    from nashgym.importers.csv_export import lost_in_csv
    from nashgym.storage.atomic import rescue
    from nashgym.storage.instance_json import to_document, to_text

    if out.suffix.lower() == ".csv" and (lost := " and ".join(lost_in_csv(instance))):
        warning = Alert(f"{out} has no place for the {lost}, so it replays otherwise; use .json")
        print(as_text([warning]), file=sys.stderr)
    try:
        return save(instance, out, overwrite=force)
    except InputError as error:
        elsewhere = rescue("nashgym-rescued.json", to_text(instance))
        if elsewhere is None:
            show_json(to_document(instance))
        raise InputError(f"{error}; the instance is in {elsewhere or 'the output above'}") from None


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[float, str], None]]:
    if not sys.stderr.isatty():
        yield _every(
            _LOG_EVERY,
            lambda done, status: print(f"{done:4.0%}  {printable(status)}", file=sys.stderr),
        )
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = BarColumn(24), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    # No refresh thread: searches fork.
    with Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("starting", total=1)
        yield _every(
            0.1,
            lambda done, status: bar.update(
                task, completed=done, description=printable(status), refresh=True
            ),
        )


def _every(seconds: float, report: Callable[[float, str], None]) -> Callable[[float, str], None]:
    due = 0.0

    def throttled(done: float, status: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + seconds
            report(done, status)

    return throttled
