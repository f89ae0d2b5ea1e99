"""Jobs that each get a new process, and so the allocator as it was when it was imported."""

import contextlib
import math
import os
import sys
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from nashgym.core.errors import AllocatorError
from nashgym.processes.workers import Worker, results_apart, use_one_thread
from nashgym.results.fault import Fault
from nashgym.usercode.rules import Rule


@dataclass
class Sandbox:
    """A rule, and the seconds that one call of it may take before that counts as a hang."""

    rule: Rule
    patience: float

    def call(
        self, job: Callable[[Rule], Any], deadline: float = math.inf, patience: float | None = None
    ) -> Any:
        """Return `job`'s result or the `Fault` that stopped it, or raise `TimeoutError` if late."""
        results = self.stream(lambda rule: [job(rule)], deadline, patience)
        with contextlib.closing(results):
            for result in results:
                return result
        raise TimeoutError

    def stream(
        self,
        job: Callable[[Rule], Iterable[Any]],
        deadline: float = math.inf,
        patience: float | None = None,
    ) -> Generator[Any]:
        """Yield what `job` yields until `deadline`, and last any `Fault` that stopped it."""

        def quietly() -> Iterable[Any]:
            _settle_in()
            return job(self.rule)

        try:
            yield from results_apart(quietly, patience or self.patience, deadline)
        except AllocatorError as error:
            yield Fault.of(error)

    def start(self, job: Callable[[Rule], Iterable[Any]]) -> Worker:
        """Return a worker that sends what `job` yields, and then None or what stopped it."""

        def serve(owner: Connection) -> None:
            _settle_in()
            for result in job(self.rule):
                owner.send(result)

        return Worker(serve, self.patience)


def _settle_in() -> None:
    # A print in the rule would run millions of times.
    sys.stdout = sys.stderr = nowhere = Path(os.devnull).open("w")  # noqa: SIM115
    for descriptor in (1, 2):  # the same two, as C code sees them
        os.dup2(nowhere.fileno(), descriptor)
    use_one_thread()
