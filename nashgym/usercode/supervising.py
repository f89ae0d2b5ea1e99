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
from nashgym.usercode.loading import users_modules
from nashgym.usercode.workers import Worker, next_message

# A terminal sends Ctrl-C to a supervisor and its worker alike. So that one press counts once,
# the worker hears it only from the supervisor, under another signal.
_RELAYED = getattr(signal, "SIGUSR2", signal.SIGINT)
_MOST_PRESSES = 2
_interrupt = signal.SIGINT


def supervised(
    work: Callable[[Progress], Any], patience: float | None, progress: Progress = silent
) -> Any:
    """What `work` returns. If a user's code hangs or ends the process, this still raises."""

    def serve(owner: Connection) -> None:
        owner.send([_as_main_program(work, lambda *update: owner.send(update))])

    presses = 0

    def relay() -> None:
        nonlocal presses
        presses += 1
        if presses > _MOST_PRESSES:
            raise KeyboardInterrupt
        if _RELAYED != signal.SIGINT:
            os.kill(worker.pid, _RELAYED)

    with contextlib.closing(Worker(serve, patience)) as worker, _on_interrupt(relay):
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

    with _on_interrupt(note):
        yield pressed


@contextlib.contextmanager
def _on_interrupt(react: Callable[[], None]) -> Iterator[None]:
    previous = signal.getsignal(_interrupt)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    signal.signal(_interrupt, lambda *_: react())
    try:
        yield
    finally:
        signal.signal(_interrupt, previous)


def _as_main_program(work: Callable[[Progress], Any], progress: Progress) -> Any:
    """A user's file expects Ctrl-C, its exit handlers and its open files to work as ever."""
    global _interrupt
    _interrupt = _RELAYED
    signal.signal(_interrupt, signal.default_int_handler)
    atexit._clear()  # those are the supervisor's
    try:
        return work(progress)
    finally:
        atexit._run_exitfuncs()
        kept = [value for module in users_modules().values() for value in vars(module).values()]
        for stream in (sys.stdout, sys.stderr, *kept):
            if isinstance(stream, io.IOBase) and not stream.closed:
                stream.flush()
