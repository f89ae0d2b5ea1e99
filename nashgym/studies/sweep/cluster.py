"""Cells on a dask.distributed cluster."""

import contextlib
import itertools
import pickle
import threading
import uuid
from collections.abc import Generator
from multiprocessing.connection import Connection
from typing import Any, cast

from nashgym.core.arrays import Json
from nashgym.core.errors import InputError, brief, require_extra
from nashgym.studies.sweep.cells import Task
from nashgym.usercode.workers import Worker, next_message, portable, use_one_thread

_CONNECT_SECONDS = 10
# Cells submitted ahead. A bound keeps the scheduler's cost for each the same in any plan.
_IN_FLIGHT = 2000

# Each thread of a Dask worker runs its cells in a process of its own, so that a hang or a crash
# costs one cell, and global random seeds are not shared.
_THREAD = threading.local()


def run_on_cluster(tasks: list[Task], address: str) -> Generator[tuple[Task, Json]]:
    """Each task with its result, as they finish. Dask reruns the cells of a worker that dies."""
    require_extra("distributed", "cluster", "--scheduler")
    import distributed

    try:
        client: Any = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {brief(address)}: {error}") from None
    with contextlib.closing(client):
        waiting, running = iter(tasks), {}
        finished: Any = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for task in itertools.islice(waiting, count):
                future = client.submit(_run, portable(task), key=f"cell-{uuid.uuid4().hex}")
                running[future.key] = task
                finished.add(future)

        submit(_IN_FLIGHT)
        for future in finished:
            try:
                result = future.result()
            except Exception as error:
                if client.status != "running" or future.cancelled():
                    raise InputError(
                        f"lost the scheduler at {address}; run this again to resume"
                    ) from None
                result = running[future.key].failure(error)
            future.release()
            submit(1)
            yield running.pop(future.key), result


def _run(payload: bytes) -> Json:
    """Runs on a Dask worker. A fault is raised, and the driver makes the cell's result of it."""
    if not getattr(_THREAD, "worker", None):
        _THREAD.worker = Worker(_serve)
    _THREAD.worker.tell(payload)
    worker, message = next_message([_THREAD.worker])
    if isinstance(message, BaseException):
        worker.close()
        _THREAD.worker = None
        raise message
    return cast(Json, message)


def _serve(owner: Connection) -> None:
    while True:
        task: Task = pickle.loads(owner.recv())
        use_one_thread()
        owner.send(task.run())
