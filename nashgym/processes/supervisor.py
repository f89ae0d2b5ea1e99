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
_MOST_PRESSES = 2


def supervised(
    work: Callable[[Progress], Any], patience: float | None, progress: Progress = silent
) -> Any:
    """What `work` returns. If a user's code hangs or ends the process, this still raises."""

    def serve(owner: Connection) -> None:
        interrupt_by(_RELAYED)
        owner.send("listening")
        owner.send([_as_main_program(work, lambda *update: owner.send(update))])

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
        if (message := next_message([worker])[1]) == "listening":
            with on_interrupt(relay):
                while isinstance(message := next_message([worker])[1], tuple):
                    progress(*message)
    if isinstance(message, BaseException):
        raise message
    return message[0]


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event. A second one raises, in case the work is stuck."""
    pressed = threading.Event()

    def note() -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        pressed.set()

    with on_interrupt(note):
        yield pressed


def _as_main_program(work: Callable[[Progress], Any], progress: Progress) -> Any:
    """A user's file expects its exit handlers and its open files to work as ever."""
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
