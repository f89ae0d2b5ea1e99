"""Giving up on a call into a user's code that does not return.

A Dask worker cannot be killed for one cell, so this watches from inside the process. It samples
the stack, which costs the calls nothing.
"""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, wait
from types import FrameType

from nashgym.arrays import Json
from nashgym.errors import NashgymError
from nashgym.user_code import describe_line, is_users_file

_SAMPLES = 20


class _Abandoned(BaseException):
    """Not an `Exception`, so that a user's `except Exception` lets it pass."""


def unless_it_hangs(work: Callable[[], Json], patience: float) -> Json:
    """What `work` returns. Raises once one call has taken more than `patience` seconds."""
    outcome = Future[Json]()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    call, since = None, 0.0
    while not wait([outcome], patience / _SAMPLES).done:
        frames = _users_frames(thread)
        if not frames or frames[-1] is not call:
            call, since = frames[-1] if frames else None, time.monotonic()
        elif time.monotonic() > since + patience:
            line = describe_line(traceback.extract_stack(frames[0])[-1])
            # This ends a loop. A thread that sleeps or waits stays behind, and costs nothing.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_Abandoned)
            )
            raise NashgymError(
                f"one call took more than the plan's patience, {patience:g} s ({line})"
            )
    return outcome.result()


def _users_frames(thread: threading.Thread) -> list[FrameType]:
    """The innermost first."""
    top = sys._current_frames().get(thread.ident or 0)
    stack = traceback.walk_stack(top) if top else ()
    return [frame for frame, _ in stack if is_users_file(frame.f_code.co_filename)]
