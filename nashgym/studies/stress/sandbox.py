"""Jobs that each get a new process, and so the allocator as it was when it was imported."""

import contextlib
import math
import os
import sys
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nashgym.core.errors import AllocatorError
from nashgym.processes.workers import results_apart, use_one_thread
from nashgym.results.fault import Fault
from nashgym.usercode.rules import Rule


@dataclass
class Sandbox:
    """`patience` is how many seconds one call may take before it counts as a hang."""

    rule: Rule
    patience: float

    def call(
        self, job: Callable[[Rule], Any], deadline: float = math.inf, patience: float | None = None
    ) -> Any:
        """What `job` returns, or the `Fault` that stopped it. `TimeoutError` at `deadline`."""
        with contextlib.closing(self.stream(lambda r: [job(r)], deadline, patience)) as results:
            for result in results:
                return result
        raise TimeoutError

    def stream(
        self,
        job: Callable[[Rule], Iterable[Any]],
        deadline: float = math.inf,
        patience: float | None = None,
    ) -> Generator[Any]:
        """What `job` yields until `deadline`, and last the `Fault` that stopped it, if one did."""

        def quietly() -> Iterable[Any]:
            # A print in the rule would run millions of times.
            sys.stdout = sys.stderr = nowhere = Path(os.devnull).open("w")  # noqa: SIM115
            for stream in (1, 2):
                os.dup2(nowhere.fileno(), stream)
            use_one_thread()
            return job(self.rule)

        try:
            yield from results_apart(quietly, patience or self.patience, deadline)
        except AllocatorError as error:
            yield Fault.of(error)
