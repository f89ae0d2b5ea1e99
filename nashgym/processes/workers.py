"""Child processes whose owner notices when a user's code hangs or crashes in them."""

import contextlib
import ctypes
import faulthandler
import gc
import math
import multiprocessing
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Collection, Generator, Iterable
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import numba

from nashgym.core.errors import NashgymError, UserCodeError, whole_number
from nashgym.processes.interrupts import held_back, interrupting_signals, leave_to_owner
from nashgym.processes.parcels import pack, unpack
from nashgym.usercode.calls import CRASH, HANG, WATCH, Call, Pulse
from nashgym.usercode.tracebacks import at_line, is_users_file, trace_text

Job = Callable[[Connection], None]

_POLL_SECONDS = 0.02  # well below the shortest patience that is of use
_EXIT_SECONDS = 5  # a child closes its pipe a moment before it has an exit status
_DUMP_SECONDS = 0.04  # enough for a stuck child to write its stack
_PARENT_CHECK_SECONDS = 0.3  # an orphan should end soon, but checking must cost nothing
_MOST_JOBS = 1024  # so that a slip of the finger cannot start a million processes
_MOST_HANDLES = 60  # one wait on Windows takes at most 63, and Python adds some of its own
_DUMP_SIGNAL = getattr(signal, "SIGUSR1", None)
_PR_SET_PDEATHSIG = 1  # from Linux's prctl.h
_STARTING = threading.Lock()
# These keep pools of threads that they neither stop before a fork nor start again after it.
_THREADED_LIBRARIES = ("jax", "tensorflow", "polars", "onnxruntime", "duckdb")
_OMP_PAUSE_SOFT = 1  # from the OpenMP standard: end the threads, and keep the settings


class WorkerLostError(NashgymError):
    """A worker died while no user's code ran in it."""


class Worker:
    """A child that runs `job(connection)`, leaves Ctrl-C to its owner, and dies with it.

    The owner gets what the job sends, and then None or the error that stopped it.
    """

    def __init__(self, job: Job, patience: float | None = None) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="nashgym-"))
        (self._folder / "pulse").touch()
        self.pulse = Pulse(self._folder / "pulse")
        self._stack = (self._folder / "stack").open("a+b")
        forks = _can_fork()
        context: Any = multiprocessing.get_context("fork") if forks else _fresh_context()
        self.connection, theirs = context.Pipe()
        signals = interrupting_signals()
        arguments = {
            "job": job if forks else pack(job),
            "owner": theirs,
            "folder": self._folder,
            "patience": patience or WATCH.patience,
            "parent": os.getpid(),
            "signals": signals,
        }
        self._process = context.Process(target=_main, kwargs=arguments)
        try:
            with held_back(signals):
                _start(self._process)
        except KeyboardInterrupt:  # Python would wait for the child as it exits
            self.pid: int = self._process.pid
            if self.pid:
                self.close()
            raise
        self.pid = self._process.pid
        theirs.close()

    def tell(self, message: object) -> None:
        """Send a message to the child. If it has died, the next message from it says so."""
        with contextlib.suppress(OSError):
            self.connection.send(message)

    def receive(self) -> Any:
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            return self.death()

    def death(self) -> NashgymError:
        """Return the error that says how the child ended, and in whose code."""
        self._process.join(_EXIT_SECONDS)
        code = self._process.exitcode or 0
        if code < 0:
            end = f"was killed by {signal.Signals(-code).name}"
        else:
            end = f"exited with status {code}"
        if not self.pulse.is_running:
            return WorkerLostError(f"a worker process {end}")
        call = self.pulse.last_call()
        return self._post_mortem(CRASH, f"the process {end}", call, self.pulse.place)

    def hang(self) -> UserCodeError:
        """End a stuck child, and return the error that says where it was."""
        # These are read first, because a slow call may yet return.
        call = self.pulse.last_call()
        place = self.pulse.place
        if _DUMP_SIGNAL:
            os.kill(self.pid, _DUMP_SIGNAL)
            time.sleep(_DUMP_SECONDS)
        self._kill()
        return self._post_mortem(HANG, self.pulse.complaint, call, place)

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def close(self) -> None:
        self._kill()
        for opened in (self.connection, self.pulse, self._stack):
            opened.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _kill(self) -> None:
        if self.is_alive():
            os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self._process.join()

    def _post_mortem(
        self, kind: str, problem: str, call: Call, place: tuple[int, int]
    ) -> UserCodeError:
        self._stack.seek(0)
        dump = self._stack.read().decode(errors="replace")
        own = [
            traceback.FrameSummary(file, int(line), function)
            for file, line, function in re.findall(r'File "(.*)", line (\d+) in (.*)', dump)
            if is_users_file(file)
        ]
        innermost = own[:1]
        return call.blame(kind, at_line(problem, innermost), *place, trace_text(innermost))


def next_message(workers: Collection[Worker], deadline: float = math.inf) -> tuple[Worker, Any]:
    """Return the first worker to speak, die or hang, and its message.

    Raises `TimeoutError` at `deadline`.
    """
    at_deadline = None
    while True:
        ready = _ready([worker.connection for worker in workers])
        for worker in workers:
            if worker.pulse.is_stuck():
                return worker, worker.hang()
        for worker in workers:
            if worker.connection in ready:
                return worker, worker.receive()
            # A process that the user's code started may hold the pipe open.
            if not worker.is_alive() and not worker.connection.poll():
                return worker, worker.death()
        if time.monotonic() > deadline:
            # A call that is under way may be a hang, so it is waited for.
            calls = [w.pulse.header.tobytes() for w in workers if w.pulse.is_running]
            at_deadline = at_deadline or calls
            if not calls or calls != at_deadline:
                raise TimeoutError


def _ready(connections: list[Connection]) -> list[Any]:
    """Return the connections that have a message, after waiting a moment for one."""
    groups = [
        connections[first : first + _MOST_HANDLES]
        for first in range(0, len(connections), _MOST_HANDLES)
    ]
    return [ready for group in groups for ready in wait(group, _POLL_SECONDS / len(groups))]


def run_together(jobs: Iterable[Job], listen: Callable[..., bool]) -> None:
    """Run each job in a worker. `listen` gets the tuples that they send, and may stop them all."""
    with contextlib.ExitStack() as stack:
        running = [stack.enter_context(contextlib.closing(Worker(job))) for job in jobs]
        stopping = False
        while running:
            worker, message = next_message(running)
            if isinstance(message, BaseException):
                raise message
            if message is None:
                running.remove(worker)
            elif listen(*message) and not stopping:
                stopping = True
                for other in running:
                    other.tell("stop")


def results_apart(
    job: Callable[[], Iterable[Any]], patience: float | None = None, deadline: float = math.inf
) -> Generator[Any]:
    """Yield what `job` yields in a new process until `deadline`, and raise what stopped it."""

    def serve(owner: Connection) -> None:
        for result in job():
            owner.send([result])

    with contextlib.closing(Worker(serve, patience)) as worker, contextlib.suppress(TimeoutError):
        while (message := next_message([worker], deadline)[1]) is not None:
            if isinstance(message, BaseException):
                raise message
            yield message[0]
            if time.monotonic() > deadline:
                return


def result_apart(job: Callable[[], Any], patience: float | None = None) -> Any:
    """Return what `job` returns in a new process."""
    with contextlib.closing(results_apart(lambda: [job()], patience)) as results:
        return next(results)


def job_count(jobs: int | None) -> int:
    """Return `jobs`, or for None every core that this process may use."""
    if jobs is not None:
        return min(whole_number("jobs", jobs, 1), _MOST_JOBS)
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def use_one_thread() -> None:
    """Keep numerical libraries to one thread, since each core has a process of its own."""
    from threadpoolctl import threadpool_limits

    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    threadpool_limits(1)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)


def _can_fork() -> bool:
    """Return whether a fork, which keeps the compiled kernels and the user's code, is safe."""
    is_main = threading.current_thread() is threading.main_thread()
    is_wanted = multiprocessing.get_start_method(allow_none=True) not in ("spawn", "forkserver")
    is_wanted = is_wanted or WATCH.pulse.is_shared  # a worker holds only what we put in it
    return sys.platform == "linux" and is_main and is_wanted and _prepare_to_fork()


def _prepare_to_fork() -> bool:
    """Stop the pools of threads that can be stopped, and return whether no other is known.

    A forked child has none of its parent's threads, and may wait for them for ever.
    """
    torch = sys.modules.get("torch")
    return not (
        _numba_uses_openmp()
        or any(name in sys.modules for name in _THREADED_LIBRARIES)
        or any(thread.name.startswith("ThreadPoolExecutor") for thread in threading.enumerate())
        or (torch is not None and torch.cuda.is_initialized())
        or not _pause_gnu_openmp()
    )


def _prefer_forksafe_threads() -> None:
    if numba.config.THREADING_LAYER == "default":
        os.environ["NUMBA_THREADING_LAYER"] = numba.config.THREADING_LAYER = "forksafe"


def _numba_uses_openmp() -> bool:
    """Return whether a parallel loop has used OpenMP. A forked child would abort in the next."""
    with contextlib.suppress(ValueError):  # no parallel loop has run
        return bool(numba.threading_layer() == "omp")
    return False


def _pause_gnu_openmp() -> bool:
    """End the threads of torch, scikit-learn and the like, which start again when needed.

    The other OpenMP runtimes, and OpenBLAS, look after a fork themselves.
    """
    try:
        if len(list(Path("/proc/self/task").iterdir())) == 1:
            return True
        maps = os.fsdecode(Path("/proc/self/maps").read_bytes())
        files = set(re.findall(r"/.*/libgomp[^/\n]*$", maps, re.MULTILINE))
        runtimes = map(ctypes.CDLL, files)
        return all(runtime.omp_pause_resource_all(_OMP_PAUSE_SOFT) == 0 for runtime in runtimes)
    except (OSError, AttributeError):  # no /proc, or a runtime from before OpenMP 5
        return False


def _fresh_context() -> Any:
    """Return loky's context which, unlike `spawn`, does not run the user's script again."""
    from loky.backend import get_context

    return get_context("loky")


def _start(process: Any) -> None:
    """Start a child, even from a daemon such as a Dask worker. Ours never outlive their owner."""
    owner = multiprocessing.current_process()
    with _STARTING:
        is_daemon = owner.daemon
        owner.daemon = False
        try:
            process.start()
        finally:
            owner.daemon = is_daemon


def _main(
    job: Any, owner: Connection, folder: Path, patience: float, parent: int, signals: list[int]
) -> None:
    global _STARTING
    _STARTING = threading.Lock()  # a fork inherits it locked
    gc.freeze()  # collecting a large parent's objects copies them all, and would pass for a hang
    leave_to_owner(signals)
    _die_with(parent)
    WATCH.pulse = Pulse(folder / "pulse")
    WATCH.patience = patience
    stack = (folder / "stack").open("ab")
    shutil.rmtree(folder, ignore_errors=True)  # both ends have the files open
    faulthandler.enable(stack, all_threads=False)
    if _DUMP_SIGNAL:
        faulthandler.register(_DUMP_SIGNAL, stack)
    _prefer_forksafe_threads()
    last: BaseException | None = None
    try:
        if isinstance(job, bytes):
            job = unpack(job)
        job(owner)
    except (NashgymError, KeyboardInterrupt, MemoryError, OSError) as error:
        last = error
    except BaseException:
        last = RuntimeError(f"a worker failed:\n{traceback.format_exc()}")
    with contextlib.suppress(OSError, EOFError):  # the owner has gone
        owner.send(last)
        while True:  # leaving with a message unread would reset the pipe under the last one
            owner.recv()


def _die_with(parent: int) -> None:
    def watch() -> None:
        _wait_for_death_of(parent)
        os._exit(1)

    # The kernel can end a child that is stuck in compiled code, which a thread cannot.
    if sys.platform != "linux" or ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL):
        threading.Thread(target=watch, daemon=True).start()
    elif os.getppid() != parent:
        os._exit(1)


def _wait_for_death_of(parent: int) -> None:
    # On Windows `getppid` keeps a dead parent's id, but the child has a handle to wait on.
    if sys.platform == "win32" and (process := multiprocessing.parent_process()):
        process.join()
        return
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK_SECONDS)
