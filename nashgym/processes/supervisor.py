"""Running a whole piece of work in a worker, and a Ctrl-C that lets work finish cleanly."""

import atexit
import contextlib
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

from nashgym.core.progress import Progress, silent
from nashgym.processes.interrupts import interrupt_by, on_interrupt
from nashgym.processes.workers import Worker, next_message
from nashgym.usercode.lookup import users_modules

# A terminal sends Ctrl-C to a supervisor and its worker alike. So that one press counts once,
# the worker hears it only from the supervisor, under another signal.
_RELAYED = getattr(signal, "SIGUSR2", signal.SIGINT)
_MOST_PRESSES = 2  # the first stops the work, the second aborts it, and a third ends the worker


def supervised(
    work: Callable[[Progress], Any], patience: float | None, progress: Progress = silent
) -> Any:
    """Return what `work` returns in a worker. Raises if a user's code hangs or crashes there."""

    def serve(owner: Connection) -> None:
        interrupt_by(_RELAYED)
        owner.send("listening")
        result = _as_main_program(work, progress=lambda *update: owner.send(update))
        owner.send([result])  # in a list, which tells it from an update and from an error

    presses = 0

    def relay() -> None:
        nonlocal presses
        presses += 1
        if presses > _MOST_PRESSES:
            raise KeyboardInterrupt
        if _RELAYED != signal.SIGINT:
            os.kill(worker.pid, _RELAYED)

    with contextlib.closing(Worker(serve, patience)) as worker:
        # Until the worker listens, a relayed signal would kill it.
        _, message = next_message([worker])
        if message == "listening":
            with on_interrupt(relay):
                _, message = next_message([worker])
                while isinstance(message, tuple):
                    progress(*message)
                    _, message = next_message([worker])
    if isinstance(message, BaseException):
        raise message
    return message[0]


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Yield an event that the first Ctrl-C sets. A second raises, in case the work is stuck."""
    pressed = threading.Event()

    def note() -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        pressed.set()

    with on_interrupt(note):
        yield pressed


def _as_main_program(work: Callable[[Progress], Any], progress: Progress) -> Any:
    """Run `work`, and then the exit handlers and flushes that a user's file expects."""
    atexit._clear()  # those are the supervisor's
    try:
        return work(progress)
    finally:
        atexit._run_exitfuncs()
        kept = [value for module in users_modules().values() for value in vars(module).values()]
        files = [value for value in kept if isinstance(value, io.IOBase)]
        for stream in (sys.stdout, sys.stderr, *files):
            if stream is not None and not stream.closed:
                stream.flush()
