"""A crew is some workers that stay for many batches of tasks, since starting one can be slow."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

from nashgym.processes.workers import Worker, next_message, use_one_thread

Shared = TypeVar("Shared")
Result = TypeVar("Result")

_TICK_SECONDS = 0.2  # often enough for a progress bar


class Crew(Generic[Shared]):
    """A task is a function that can be pickled. It is called with what the crew shares."""

    def __init__(self, workers: list[Worker]) -> None:
        self._workers = workers
        self.size = len(workers)

    def results(
        self, tasks: Sequence[Callable[[Shared], Result]], tick: Callable[[], None]
    ) -> list[Result]:
        """Return the tasks' results in order, and call `tick` now and then meanwhile."""
        waiting = list(enumerate(tasks))
        idle = list(self._workers)
        busy: dict[Worker, int] = {}
        results: dict[int, Result] = {}
        while waiting or busy:
            while waiting and idle:
                number, task = waiting.pop(0)
                idle[-1].tell(task)
                busy[idle.pop()] = number
            tick()
            try:
                worker, message = next_message(busy, time.monotonic() + _TICK_SECONDS)
            except TimeoutError:
                continue
            if isinstance(message, BaseException):
                raise message
            (results[busy.pop(worker)],) = message
            idle.append(worker)
        return [results[number] for number in range(len(tasks))]


@contextlib.contextmanager
def crew_of(jobs: int, prepare: Callable[[], Shared]) -> Iterator[Crew[Shared]]:
    """Yield a crew once each of its workers has called `prepare`, which may hold a user's code."""

    def serve(owner: Connection) -> None:
        use_one_thread()
        shared = prepare()
        while True:
            owner.send([owner.recv()(shared)])  # in a list, which tells it from an error

    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(contextlib.closing(Worker(serve))) for _ in range(jobs)]
        crew = Crew[Shared](workers)
        crew.results([_nothing] * jobs, tick=lambda: None)
        yield crew


def _nothing(shared: Any) -> None:
    """Do nothing, which a worker can only once it is ready."""
