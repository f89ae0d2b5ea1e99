"""Every call into a user's code goes through `running`, which names the code if it fails.

While the code runs, a `Pulse` shows that it is getting on, and keeps what it was given. In a
worker, the pulse is a file that the owner reads, so the evidence outlives a hang or a crash.
"""

import contextlib
import functools
import mmap
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numba.core import event

from nashgym.core.arrays import Floats
from nashgym.core.errors import (
    AllocatorError,
    InputError,
    NashgymError,
    UserCodeError,
    check_seconds,
)
from nashgym.numeric.meter import TooLongError, UndecidedError, metered
from nashgym.usercode.tracebacks import at_line, describe_exception, trace_text, users_frames

DEFAULT_PATIENCE = 20.0
HANG = "hang"
CRASH = "crash"
WRITES = "writes its inputs"
NO_ITEM = -1  # the item of a call that is about no single one

# A pulse's header. The limit is in milliseconds, and is 0 while no user's code runs.
_BEATS, MEMBER, _ITEM, _LIMIT, _COMPILING = range(5)
_HEADER_BYTES = 64
# A hang is seen in several looks, and no look counts for more than a second.
_FEWEST_LOOKS = 4
_LONGEST_GAP = 1.0
_LONGEST_ALARM_INTERVAL = 0.5  # seconds

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# The meter ends a long computation, so only a call that does no arithmetic can use this up.
_EXACT_PATIENCE = 60.0


class FoulError(Exception):
    """A wrong answer. `place` is the member and the item, if not those of the latest beat."""

    def __init__(self, kind: str, problem: str, place: tuple[int, int] | None = None) -> None:
        super().__init__(problem)
        self.kind = kind
        self.place = place


class _Stuck(BaseException):
    """A hang. It is no `Exception`, so that a user's `except Exception` lets it pass."""


@dataclass(frozen=True)
class Call:
    """A record of whose code runs, and on what. `values` is batch × items × agents.

    `together` means that one call serves all the members of the batch. `items` is the number
    of items, for an allocator whose fault may depend on being told it.
    """

    role: str
    spec: str
    definition: str = ""
    values: Floats | None = None
    predictions: Floats | None = None
    weights: Floats | None = None
    allocator: str | None = None
    together: bool = False
    items: int | None = None

    def blame(
        self, kind: str, problem: str, member: int, item: int, trace: str = ""
    ) -> UserCodeError:
        """Return the error that names this code, with the evidence. `item` may be `NO_ITEM`."""
        where = f", item {item + 1}" if item >= 0 else ""
        error_class = AllocatorError if self.role == "allocator" else UserCodeError
        error = error_class(f"{self.role} {self.spec}{where}: {problem}", kind, max(item, 0))
        error.role = self.role
        error.spec = self.spec
        error.trace = trace or self.definition
        error.weights = self.weights
        error.allocator = self.allocator
        if self.values is not None:
            # An allocator has not seen the items after the fault.
            end = item + 1 if self.role == "allocator" and item >= 0 else None
            told = (
                [None] * len(self.values) if self.predictions is None else self.predictions.copy()
            )
            seen = self.values[:, :end]
            idle = self.items - seen.shape[1] if self.items else 0
            episodes = list(zip(np.pad(seen, ((0, 0), (0, idle), (0, 0))), told, strict=True))
            error.values, error.predictions = episodes.pop(member)
            if self.together:  # the runs of a randomised rule repeat an instance
                error.suspects = list({each[0].tobytes(): each for each in episodes}.values())
        return error


class Pulse:
    """The sign of life of a user's code. With a `path`, another process can watch it."""

    def __init__(self, path: Path | None = None) -> None:
        self._file = path.open("r+b", buffering=0) if path else None
        memory: Any = bytearray(_HEADER_BYTES)
        if self._file:
            if not self._file.read(1):  # Windows cannot resize a file that the owner has mapped
                self._file.truncate(_HEADER_BYTES)
            memory = mmap.mmap(self._file.fileno(), _HEADER_BYTES)
        self.header = memoryview(memory).cast("q")
        self._seen = self.header.tolist()
        self._waited = 0.0
        self._looked = time.monotonic()

    @property
    def is_shared(self) -> bool:
        return self._file is not None

    @property
    def is_running(self) -> bool:
        return self.header[_LIMIT] > 0

    @property
    def place(self) -> tuple[int, int]:
        return self.header[MEMBER], self.header[_ITEM]

    @property
    def complaint(self) -> str:
        """The complaint about the call that `is_stuck` last saw, which may have ended since."""
        return f"one call outlasted the patience of {self._seen[_LIMIT] / 1000:g} s"

    def beat(self, member: int, item: int) -> None:
        header = self.header
        header[_BEATS] += 1
        header[MEMBER], header[_ITEM] = member, item

    def begin(self, call: Call, patience: float) -> None:
        if self._file:
            self._file.seek(_HEADER_BYTES)
            self._file.write(pickle.dumps(call))
        self.beat(0, NO_ITEM)
        self.header[_LIMIT] = max(round(1000 * patience), 1)

    def end(self) -> None:
        self.header[_LIMIT] = 0

    def is_stuck(self) -> bool:
        """Return whether one call has outlasted its limit. Ask several times a second."""
        # The worker writes on meanwhile, so the header is read once.
        state = self.header.tolist()
        now = time.monotonic()
        limit = state[_LIMIT] / 1000
        if state == self._seen and not state[_COMPILING]:
            # A long gap means that the watcher was suspended, and perhaps the code with it.
            self._waited += min(now - self._looked, limit / _FEWEST_LOOKS, _LONGEST_GAP)
        else:
            self._waited = 0.0
        self._seen = state
        self._looked = now
        return self._waited > limit

    def last_call(self) -> Call:
        """Return what the worker at the other end of the file was running."""
        assert self._file
        self._file.seek(_HEADER_BYTES)
        call: Call = pickle.loads(self._file.read())
        return call

    def close(self) -> None:
        if self._file:
            self._file.close()
            self.header = memoryview(bytearray(self.header)).cast("q")  # unmaps the file


class _Watch(threading.local):
    """A pulse and a patience for each thread, because a Dask worker runs cells in several."""

    def __init__(self) -> None:
        self.pulse = Pulse()
        self.patience = DEFAULT_PATIENCE


WATCH = _Watch()


@contextlib.contextmanager
def running(call: Call, least_patience: float = 0) -> Iterator[Pulse]:
    """Turn whatever goes wrong inside into a `UserCodeError`. Beat before each call."""
    is_outermost = not WATCH.pulse.is_running  # a user's code may itself call nashgym
    pulse = WATCH.pulse if is_outermost else Pulse()
    pulse.begin(call, max(WATCH.patience, least_patience))
    try:
        with np.errstate(all="ignore"):  # a NaN is reported with the answer that holds it
            yield pulse
    except FoulError as foul:
        member, item = foul.place or pulse.place
        raise call.blame(foul.kind, str(foul), member, item) from None
    except BaseException as error:
        is_stuck = isinstance(error, _Stuck)
        if isinstance(error, KeyboardInterrupt) or (is_stuck and not is_outermost):
            raise
        frames = users_frames(error)
        if is_stuck:
            kind = HANG
            problem = at_line(pulse.complaint, frames)
        elif isinstance(error, ValueError) and "read-only" in str(error):
            kind = WRITES
            problem = f"wrote into its inputs: {describe_exception(error)}"
        else:
            kind = "exception"
            problem = f"raised {describe_exception(error)}"
        member, item = pulse.place
        raise call.blame(kind, problem, member, item, trace=trace_text(frames)) from error
    finally:
        pulse.end()


@contextlib.contextmanager
def preparing(call: Call, failure: str, least_patience: float = 0) -> Iterator[None]:
    """Run a user's code before any episode, where an exception means that the input is wrong."""
    try:
        with running(call, least_patience):
            yield
    except UserCodeError as error:
        cause = error.__cause__
        if error.kind == HANG or cause is None:
            raise
        text = cause if isinstance(cause, NashgymError) else describe_exception(cause)
        raise InputError(f"{failure}: {text}") from cause


def watched(study: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make `study` give up on a call that outlasts its keyword argument `patience`."""

    @functools.wraps(study)
    def watching(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        before = WATCH.patience
        patience = options.get("patience")
        if patience is not None:
            WATCH.patience = check_seconds(patience, "patience")
        try:
            with _alarm():
                return study(*arguments, **options)
        finally:
            WATCH.patience = before

    return watching


@contextlib.contextmanager
def _alarm() -> Iterator[None]:
    """Have a timer watch the pulse, except in a worker or if the program uses the timer."""
    if (
        WATCH.pulse.is_shared
        or sys.platform == "win32"
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGALRM) is not signal.SIG_DFL
    ):
        yield
        return

    def look(*_: object) -> None:
        if not _is_debugged() and WATCH.pulse.is_stuck():
            raise _Stuck

    interval = min(WATCH.patience / _FEWEST_LOOKS, _LONGEST_ALARM_INTERVAL)
    signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, interval, interval)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def _is_debugged() -> bool:
    """Return whether a debugger may be waiting. From Python 3.14, pdb sets no trace function."""
    monitoring = getattr(sys, "monitoring", None)
    return bool(sys.gettrace() or (monitoring and monitoring.get_tool(monitoring.DEBUGGER_ID)))


class _CompilingIsNoHang(event.Listener):
    def on_start(self, started: Any) -> None:
        WATCH.pulse.header[_COMPILING] += 1

    def on_end(self, ended: Any) -> None:
        WATCH.pulse.header[_COMPILING] -= 1


event.register("numba:compiler_lock", _CompilingIsNoHang())


class NotExactError(NashgymError):
    """A user's code cannot run on rationals. The message says why."""


@contextlib.contextmanager
def else_floats() -> Iterator[None]:
    """Raise `NotExactError` for what exact arithmetic cannot finish, so that floats take over."""
    try:
        yield
    except TooLongError:
        raise NotExactError("its fractions grow too long") from None
    except UndecidedError:
        raise NotExactError("it compares numbers that are too close to tell apart") from None


@contextlib.contextmanager
def on_rationals(
    call: Call, effort: float, bits: int | None = None, as_meant: bool = False
) -> Iterator[Pulse]:
    """Run a user's code on rationals, where a failure only means a need for floats or `bits`."""
    try:
        with metered(effort, bits, as_meant) as meter, running(call, _EXACT_PATIENCE) as pulse:
            yield pulse
    except UserCodeError as error:
        cause = error.__cause__
        if meter.undecided:
            raise meter.too_wide() from None
        if isinstance(cause, TooLongError):
            raise cause from None
        if cause is None or error.kind == HANG:
            raise NotExactError(f"on rationals it {str(error).partition(': ')[2]}") from None
        raise NotExactError(f"on rationals it raised {describe_exception(cause)}") from None
    if meter.undecided:
        raise meter.too_wide()
    if meter.rounded:
        raise NotExactError("it turns rationals into floats")
