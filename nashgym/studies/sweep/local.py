"""Cells on this machine's cores."""

from collections import Counter, deque
from collections.abc import Generator
from functools import partial
from multiprocessing.connection import Connection

from nashgym.core.arrays import Json
from nashgym.processes.workers import Worker, next_message, use_one_thread
from nashgym.studies.sweep.cells import Task
from nashgym.usercode.calls import HANG

# A worker may be killed from outside, so a cell gets another try before it is blamed.
_ATTEMPTS = 2


def run_locally(tasks: list[Task], jobs: int) -> Generator[tuple[Task, Json]]:
    """Each task with its result, as they finish."""
    waiting, deaths = deque(range(len(tasks))), Counter[int]()
    idle: list[Worker] = []
    busy: dict[Worker, int] = {}
    finished: list[tuple[Task, Json]] = []
    try:
        while waiting or busy or finished:
            while waiting and len(busy) < jobs:
                worker = idle.pop() if idle else Worker(partial(_serve, tasks))
                busy[worker] = waiting[0]
                worker.tell(waiting.popleft())
            yield from finished  # after the workers have new cells, so that they do not wait
            finished = []
            if not busy:
                return
            worker, message = next_message(busy)
            index = busy.pop(worker)
            if not isinstance(message, BaseException):
                finished.append((tasks[index], message))
                idle.append(worker)
                continue
            worker.close()
            deaths[index] += 1
            if deaths[index] < _ATTEMPTS and getattr(message, "kind", None) != HANG:
                waiting.appendleft(index)
            else:
                finished.append((tasks[index], tasks[index].failure(message)))
    finally:
        for worker in [*idle, *busy]:
            worker.close()


def _serve(tasks: list[Task], owner: Connection) -> None:
    use_one_thread()
    while True:
        owner.send(tasks[owner.recv()].run())
