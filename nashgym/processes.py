"""Child processes that run a closure, and a Ctrl-C that lets work finish cleanly."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

from nashgym.errors import whole_number
from nashgym.user_code import users_modules

# Forking keeps the compiled kernels and the user's allocator. It is safe only on Linux.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_MOST_JOBS = 1024
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class Worker:
    """`job(connection)` in a one-threaded child that ignores Ctrl-C and dies with its parent."""

    def __init__(self, job: Callable[[Connection], None]) -> None:
        context: Any = multiprocessing.get_context(_START_METHOD)
        self.connection, theirs = context.Pipe()
        payload = job if _START_METHOD == "fork" else portable(job)
        self._process = context.Process(target=_main, args=(payload, theirs, os.getpid()))
        self._process.start()
        self.pid: int = self._process.pid
        theirs.close()

    def tell(self, message: object) -> None:
        """If the child has died, the next `recv` says so."""
        with contextlib.suppress(OSError):
            self.connection.send(message)

    def cause_of_death(self) -> str:
        self._process.join(5)
        code = self._process.exitcode
        if code is not None and code < 0:
            return f"was killed by {signal.Signals(-code).name}"
        return f"exited with status {code}"

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self.connection.close()


def job_count(jobs: int | None) -> int:
    """`jobs`, or for None every core that this process may use."""
    if jobs is not None:
        return min(whole_number("jobs", jobs, 1), _MOST_JOBS)
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def portable(job: object) -> bytes:
    """`job` pickled together with the user's own modules, for a process that cannot import them."""
    import cloudpickle

    own = [module for name, module in users_modules().items() if name != "__main__"]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(job))
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def use_one_thread() -> None:
    from threadpoolctl import threadpool_limits

    os.environ.update(dict.fromkeys(_THREAD_LIMITS[:-1], "1"))
    threadpool_limits(1)
    if "numba" not in sys.modules:  # Numba refuses a change after it has read the variable
        os.environ[_THREAD_LIMITS[-1]] = "1"
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event. A second one raises, in case the work is stuck."""
    pressed = threading.Event()

    def on_interrupt(*_: Any) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        pressed.set()

    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield pressed
        return
    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, previous)


def _main(job: Any, connection: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    use_one_thread()
    if isinstance(job, bytes):
        import cloudpickle

        job = cloudpickle.loads(job)
    with contextlib.suppress(BrokenPipeError, EOFError):  # the parent has gone
        job(connection)


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.3)
    os._exit(1)
