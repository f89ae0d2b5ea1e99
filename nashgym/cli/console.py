"""Results on stdout and progress on stderr. Losing either stream does not lose the work."""

import contextlib
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TextIO, cast

import typer

from nashgym.core.arrays import Json
from nashgym.core.display import as_text, printable
from nashgym.core.errors import InputError, Interrupted
from nashgym.core.progress import Progress, SavingProgress

# Exit statuses. The last two are what a shell reports of a program that SIGINT or SIGPIPE ended.
CHECK_FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141

_LOG_SECONDS = 2.0  # between lines of progress, so that a job's log stays short
_REDRAW_SECONDS = 0.1  # often enough for the bar to look smooth
_BAR_COLUMNS = 24  # which leaves room for the status in a narrow terminal


def run(
    work: Callable[..., Any],
    *arguments: Any,
    save_interim: Callable[[str], None] | None = None,
    **options: Any,
) -> tuple[Any, int]:
    """Show the progress of `work`. Return its result, even after Ctrl-C, and the exit status."""
    with _progress() as report, quiet_stdout():
        progress = SavingProgress(report, save_interim) if save_interim else report
        try:
            return work(*arguments, **options, progress=progress), 0
        except Interrupted as interrupted:
            return interrupted.result, INTERRUPTED


def quiet_stdout() -> contextlib.AbstractContextManager[Any]:
    """Send prints to stderr, so that those of a user's code stay out of the JSON."""
    return contextlib.redirect_stdout(sys.stderr)


def show(result: Any, as_json: bool, *lines: str, **fields: Any) -> None:
    """Print a result's summary followed by `lines`, or its JSON extended by `fields`."""
    with quiet_stdout():
        document = result.to_json() | fields if as_json else None
        text = "" if as_json else as_text([*result.summary(), *lines])
    if document is not None:
        show_json(document)
    for line in text.splitlines():
        is_alert = line.startswith("!! ")
        print(typer.style(line, fg="red") if is_alert and sys.stdout.isatty() else line)


def show_json(document: Json) -> None:
    print(json.dumps(document, allow_nan=False))


@contextlib.contextmanager
def _progress() -> Iterator[Progress]:
    """Yield what reports progress: a bar in a terminal, and lines of text elsewhere."""
    if not sys.stderr.isatty():
        yield _throttled(_log_progress, _LOG_SECONDS)
        return
    import rich.console
    import rich.progress

    with rich.progress.Progress(
        rich.progress.BarColumn(_BAR_COLUMNS),
        rich.progress.TaskProgressColumn(),
        rich.progress.TextColumn("{task.description}", markup=False),
        console=rich.console.Console(stderr=True),
        transient=True,
        auto_refresh=False,  # it would start a thread, and searches fork
        redirect_stdout=False,
    ) as bar:
        bar.console.show_cursor()  # a process that is killed could not bring it back
        task = bar.add_task("starting", total=1)

        def redraw(done: float, status: str) -> None:
            bar.update(task, completed=done, description=printable(status), refresh=True)

        yield _throttled(redraw, _REDRAW_SECONDS)


def _log_progress(done: float, status: str) -> None:
    print(f"{done:4.0%}  {printable(status)}", file=sys.stderr)


def _throttled(report: Progress, seconds: float) -> Progress:
    due = 0.0

    def report_if_due(done: float, status: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + seconds
            report(done, status)

    return report_if_due


class _ForgivingStream:
    """A text stream that notes a failed write, and discards what follows."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        with self._forgiving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._forgiving():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = error
            # Python flushes the stream again as it exits.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextlib.contextmanager
def forgiving_output() -> Iterator[None]:
    """Let the work go on to save its result when stdout or stderr can no longer be written."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):  # a terminal may not have λ or ×
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    with (
        contextlib.redirect_stdout(cast(TextIO, _ForgivingStream(sys.stdout))),
        contextlib.redirect_stderr(cast(TextIO, _ForgivingStream(sys.stderr))),
    ):
        yield


def output_status() -> int:
    """Return the exit status that lost output calls for, which is 0 if none was lost."""
    sys.stdout.flush()
    of_stdout = getattr(sys.stdout, "failure", None)
    of_stderr = getattr(sys.stderr, "failure", None)
    if isinstance(of_stdout or of_stderr, BrokenPipeError):
        return BROKEN_PIPE
    if of_stdout:
        raise InputError(f"cannot write the output: {of_stdout.strerror or of_stdout}")
    return 0
