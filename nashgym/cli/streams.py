"""Output that a closed terminal or a broken pipe cannot turn into lost work."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, TextIO, cast

from nashgym.core.errors import InputError

BROKEN_PIPE = 141  # what a shell reports of a program that SIGPIPE ended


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
