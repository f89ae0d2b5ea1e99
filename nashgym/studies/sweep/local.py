"""Cells on this machine's cores."""

from collections import Counter, deque
from collections.abc import Generator
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any

from nashgym.arrays import Json
from nashgym.processes import Worker
from nashgym.studies.sweep.cells import Task, failure

# A worker may be killed from outside, so a cell gets another try before it is blamed.
_ATTEMPTS = 2


def run_locally(tasks: list[Task], jobs: int) -> Generator[tuple[Task, Json]]:
    """Each task with its result, as they finish."""
    waiting, deaths = deque(range(len(tasks))), Counter[int]()
    idle: list[Worker] = []
    busy: dict[Any, tuple[Worker, int]] = {}
    finished: list[tuple[Task, Json]] = []
    try:
        while waiting or busy or finished:
            while waiting and len(busy) < jobs:
                worker = idle.pop() if idle else Worker(partial(_serve, tasks))
                busy[worker.connection] = worker, waiting[0]
                worker.tell(waiting.popleft())
            yield from finished  # after the workers have new cells, so that they do not wait
            finished = []
            for connection in wait(list(busy)) if busy else []:
                worker, index = busy.pop(connection)
                try:
                    finished.append((tasks[index], worker.connection.recv()))
                    idle.append(worker)
                except (EOFError, OSError):
                    deaths[index] += 1
                    if deaths[index] < _ATTEMPTS:
                        waiting.appendleft(index)
                    else:
                        finished.append(
                            (tasks[index], failure(f"its process {worker.cause_of_death()}"))
                        )
                    worker.close()
    finally:
        for worker in [*idle, *(worker for worker, _ in busy.values())]:
            worker.close()


def _serve(tasks: list[Task], parent: Connection) -> None:
    while True:
        parent.send(tasks[parent.recv()].run())
