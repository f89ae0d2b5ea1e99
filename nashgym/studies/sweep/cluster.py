"""Cells on a dask.distributed cluster."""

import contextlib
import itertools
import threading
import uuid
from collections.abc import Generator
from typing import Any

from nashgym.arrays import Json
from nashgym.errors import InputError, brief, require_extra
from nashgym.processes import portable, use_one_thread
from nashgym.studies.sweep.cells import Task, failure
from nashgym.user_code import describe_exception

_CONNECT_SECONDS = 10
# Cells submitted ahead. A bound keeps the scheduler's cost for each the same in any plan.
_IN_FLIGHT = 2000

# Global random seeds and thread limits are a process's, so its cells take turns.
_ONE_AT_A_TIME = threading.Lock()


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
                result = failure(describe_exception(error))
            future.release()
            submit(1)
            yield running.pop(future.key), result


def _run(payload: bytes) -> Json:
    import cloudpickle

    with _ONE_AT_A_TIME:
        task: Task = cloudpickle.loads(payload)
        use_one_thread()
        return task.run()
