"""Ctrl-C, and the signals that the command line treats like it."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

# A cluster's time limit sends the first, and a closed terminal the second, which Windows lacks.
TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

# One ending often sends several signals: a shell passes on the terminal's SIGHUP, and `timeout`
# signals both the process and its group. They must not count as a second Ctrl-C.
_ECHO_SECONDS = 5.0


def _raise() -> None:
    raise KeyboardInterrupt


@dataclass
class _Listener:
    """The signal that means Ctrl-C in this process, what it does now, and when it last came."""

    number: int = signal.SIGINT
    react: Callable[[], None] = _raise
    heard_at: float = -math.inf
    pid: int = field(default_factory=os.getpid)

    def hear(self, *_: object) -> None:
        self.heard_at = time.monotonic()
        self.react()


_listener = _Listener()


@contextlib.contextmanager
def terminations_interrupt() -> Iterator[None]:
    """Make SIGTERM and SIGHUP act like Ctrl-C, unless they are ignored or handled already."""
    global _listener
    if not _is_main_thread():
        yield
        return
    _listener = _Listener(_listener.number)
    taken = [number for number in TERMINATIONS if signal.getsignal(number) is signal.SIG_DFL]
    for number in taken:
        signal.signal(number, _terminate)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def on_interrupt(react: Callable[[], None]) -> Iterator[None]:
    """Call `react` in place of raising `KeyboardInterrupt`."""
    if not _is_main_thread():
        yield
        return
    handler = signal.getsignal(_listener.number)
    before = _listener.react
    _listener.react = react
    if callable(handler):
        signal.signal(_listener.number, _listener.hear)
    try:
        yield
    finally:
        _listener.react = before
        if callable(handler):
            signal.signal(_listener.number, handler)


def interrupting_signals() -> list[int]:
    """Return the signals that interrupt this process, which its workers must leave to it."""
    handled = [number for number in TERMINATIONS if signal.getsignal(number) in (_terminate, _pass)]
    return [signal.SIGINT, *handled]


@contextlib.contextmanager
def held_back(numbers: Iterable[int]) -> Iterator[None]:
    """Start a child with these signals blocked, so that none ends it before `leave_to_owner`."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def leave_to_owner(numbers: list[int]) -> None:
    """Make a worker deaf to signals that reach its whole group. Its owner tells it when to stop."""
    global _listener
    _listener = _Listener()
    for number in numbers:
        # An ignored SIGTERM would pass to the programs that a user's code starts and later ends.
        signal.signal(number, signal.SIG_IGN if number == signal.SIGINT else _pass)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, numbers)


def interrupt_by(number: int) -> None:
    """Make this signal the one that means Ctrl-C in this process."""
    _listener.number = number
    signal.signal(number, signal.default_int_handler)


def _terminate(number: int, frame: object) -> None:
    _pass(number, frame)
    if time.monotonic() > _listener.heard_at + _ECHO_SECONDS:
        _listener.hear()


def _pass(number: int, frame: object) -> None:
    """Do nothing, except in a process that a user's code forked, which ends as it expects to."""
    if os.getpid() != _listener.pid:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
