"""Results on stdout, progress on stderr."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import typer

from nashgym.core.arrays import Json
from nashgym.core.display import as_text, printable
from nashgym.core.errors import Interrupted
from nashgym.core.progress import SavingProgress

CHECK_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_LOG_EVERY = 2.0


def run(
    work: Callable[..., Any],
    *arguments: Any,
    save_interim: Callable[[str], None] | None = None,
    **options: Any,
) -> tuple[Any, int]:
    """The result of `work` with a progress bar, even after Ctrl-C, and the exit status so far."""
    with _progress() as report, quiet_stdout():
        progress = SavingProgress(report, save_interim) if save_interim else report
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
        bar.console.show_cursor()  # a process that is killed could not bring it back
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
