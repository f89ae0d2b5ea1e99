"""Cells on a dask.distributed cluster."""

import contextlib
import itertools
import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Generator
from multiprocessing.connection import Connection
from typing import Any

from nashgym.core.arrays import Json
from nashgym.core.errors import InputError, brief, require_extra
from nashgym.processes.parcels import pack, unpack
from nashgym.processes.workers import Worker, next_message, use_one_thread
from nashgym.studies.sweep.cells import Task
from nashgym.usercode.calls import Call, preparing
from nashgym.usercode.lookup import IMPORT_PATIENCE
from nashgym.version import __version__

_FAILURE = "a Dask worker cannot import your code"
_CONNECT_SECONDS = 10  # a wrong address should fail soon
# The seconds between looks for a finished cell, and between questions to the scheduler.
_POLL = 0.01
_LOOK_FOR_WORKERS = 2.0
# Cells submitted ahead. A bound keeps the scheduler's cost for each the same in any plan.
_IN_FLIGHT = 2000

# Each thread of a Dask worker runs its cells in a process of its own, so that a hang or a crash
# costs one cell, and global random seeds are not shared.
_THREAD = threading.local()


def run_on_cluster(
    tasks: list[Task], address: str, tell: Callable[[str], None]
) -> Generator[tuple[Task, Json]]:
    """Yield each task with its result as it finishes. Dask reruns a dead worker's cells."""
    require_extra("distributed", "cluster", "--scheduler")
    import distributed

    try:
        client: Any = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {brief(address)}: {error}") from None
    lost = InputError(f"lost the scheduler at {address}; run this again to resume")
    with contextlib.closing(client):
        waiting = iter(tasks)
        running = {}
        entry = _entry(__version__)
        finished: Any = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for task in itertools.islice(waiting, count):
                future = client.submit(entry, pack(task), key=f"cell-{uuid.uuid4().hex}")
                running[future.key] = task
                finished.add(future)

        submit(_IN_FLIGHT)
        while running:
            _wait(finished, client, address, tell)
            future = next(finished)
            try:
                answer = future.result()
            except Exception as error:
                if client.status != "running" or future.cancelled():
                    raise lost from None
                answer = pickle.dumps(error)
            if isinstance(answer, str):
                raise InputError(answer)
            task = running.pop(future.key)
            result = pickle.loads(answer)
            future.release()
            submit(1)
            yield task, task.failure(result) if isinstance(result, BaseException) else result


def _wait(finished: Any, client: Any, address: str, tell: Callable[[str], None]) -> None:
    """Wait until a cell has finished, and say so while there is no worker to run one."""
    due = time.monotonic() + _LOOK_FOR_WORKERS
    has_said = False
    while not finished.has_ready() and client.status == "running":
        time.sleep(_POLL)
        if time.monotonic() > due:
            due = time.monotonic() + _LOOK_FOR_WORKERS
            with contextlib.suppress(OSError):  # the futures are cancelled, which says more
                if not client.nthreads():
                    text = f"waiting for a worker; start one with: dask worker {address}"
                    tell(text)
                    if not has_said:
                        logging.getLogger("nashgym").warning("nashgym: %s", text)
                    has_said = True


def _entry(version: str) -> Callable[[bytes], bytes | str]:
    """Return the workers' entry point. It is pickled by value, so a scheduler needs no nashgym."""

    def enter(parcel: bytes) -> bytes | str:
        import importlib.util

        if importlib.util.find_spec("nashgym") is None:
            return f"a Dask worker has no nashgym; install version {version} on every worker"
        theirs = importlib.import_module("nashgym").__version__
        if theirs != version:
            return f"a Dask worker has nashgym {theirs}, and this is {version}; install the same"
        return bytes(importlib.import_module("nashgym.studies.sweep.cluster").run_cell(parcel))

    return enter


def run_cell(parcel: bytes) -> bytes:
    """Run a cell on a Dask worker, and return the result or the error, pickled."""
    if not getattr(_THREAD, "worker", None):
        _THREAD.worker = Worker(_serve)
    _THREAD.worker.tell(parcel)
    worker, message = next_message([_THREAD.worker])
    if isinstance(message, BaseException):
        worker.close()
        _THREAD.worker = None
    return pickle.dumps(message)


def _serve(owner: Connection) -> None:
    while True:
        parcel = owner.recv()
        use_one_thread()
        with preparing(Call("code", "of this cell, on import"), _FAILURE, IMPORT_PATIENCE):
            task: Task = unpack(parcel)
        owner.send(task.run())
