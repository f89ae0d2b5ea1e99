"""Running a user's allocator in a process that may hang or crash without taking the run down."""

import contextlib
import faulthandler
import math
import os
import re
import signal
import tempfile
import time
import traceback
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self

from nashgym.allocators.entrant import Entrant
from nashgym.errors import AllocatorError, NashgymError
from nashgym.processes import Worker
from nashgym.studies.stress.fault import CRASH, HANG, Fault, definition_of
from nashgym.studies.stress.seeding import capture_entropy
from nashgym.studies.stress.witness import FileWitness
from nashgym.user_code import is_users_file

Job = Callable[[Entrant], Iterable[Any]]

_POLL = 0.02
_CAPACITY = 2**18
_DUMP_SIGNAL = getattr(signal, "SIGUSR1", None)


class Sandbox:
    """Every job gets a new process, and so the allocator as it was when it was imported.

    `patience` is how many seconds one call may take before it counts as a hang.
    """

    def __init__(self, entrant: Entrant, patience: float, largest_case: int = 0) -> None:
        self.entrant, self.patience = entrant, patience
        self._folder = tempfile.TemporaryDirectory(prefix="nashgym-", ignore_cleanup_errors=True)
        self._dump = Path(self._folder.name) / "stack"
        self._witness = FileWitness(
            Path(self._folder.name) / "witness", max(_CAPACITY, 4 * largest_case)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._folder.cleanup()

    def call(
        self,
        job: Callable[[Entrant], Any],
        deadline: float = math.inf,
        patience: float | None = None,
    ) -> Any:
        """What `job` returns, or the `Fault` that stopped it. `TimeoutError` at `deadline`."""
        with contextlib.closing(self.stream(lambda e: [job(e)], deadline, patience)) as results:
            for result in results:
                return result
        raise TimeoutError

    def stream(
        self, job: Job, deadline: float = math.inf, patience: float | None = None
    ) -> Generator[Any]:
        """What `job` yields until `deadline`, and last the `Fault` that stopped it, if one did."""
        patience = patience or self.patience
        self._witness.clear()
        worker = Worker(
            partial(_serve, job, replace(self.entrant, witness=self._witness), self._dump)
        )
        beats, since = 0, time.monotonic()
        try:
            # A call that is under way at the deadline may be a hang, so it is waited for.
            while (now := time.monotonic()) < deadline or (
                beats % 2 and beats == self._witness.beats
            ):
                if beats != self._witness.beats:
                    beats, since = self._witness.beats, now
                if worker.connection.poll(_POLL):
                    try:
                        message = worker.connection.recv()
                    except (EOFError, OSError):
                        yield self._post_mortem(CRASH, f"the process {worker.cause_of_death()}")
                        return
                    if isinstance(message, NashgymError):
                        raise message
                    if not message:
                        return
                    yield message[0]
                elif beats % 2 and beats == self._witness.beats and now > since + patience:
                    if _DUMP_SIGNAL:
                        os.kill(worker.pid, _DUMP_SIGNAL)
                        time.sleep(_POLL)
                    yield self._post_mortem(
                        HANG, f"one call took more than {patience:g} s (--patience)"
                    )
                    return
        finally:
            worker.close()

    def _post_mortem(self, kind: str, what: str) -> Fault:
        suspects = self._witness.suspects(self.entrant.runs)
        if not suspects:
            raise NashgymError(f"before {self.entrant.spec} saw any item, {what}")
        found = re.findall(
            r'File "(.*)", line (\d+) in (.*)', self._dump.read_text(errors="replace")
        )
        frames = [
            traceback.FrameSummary(f, int(line), name)
            for f, line, name in found
            if is_users_file(f)
        ]
        trace = "".join(traceback.format_list(frames[:1])) or definition_of(self.entrant.source)
        fault = Fault(kind, f"allocator {self.entrant.spec}: {what}", suspects[0], trace)
        # A batched allocator plays all members in one call.
        fault.others = suspects[1:] if getattr(self.entrant.source, "batched", False) else []
        return fault


def _serve(job: Job, entrant: Entrant, dump: Path, parent: Connection) -> None:
    with dump.open("w") as stack, Path(os.devnull).open("w") as nowhere:
        for stream in (1, 2):  # a print in the rule would run millions of times
            os.dup2(nowhere.fileno(), stream)
        faulthandler.enable(stack, all_threads=False)
        if _DUMP_SIGNAL:
            faulthandler.register(_DUMP_SIGNAL, stack)
        capture_entropy(entrant)
        with contextlib.redirect_stdout(nowhere), contextlib.redirect_stderr(nowhere):
            try:
                for result in job(entrant):
                    parent.send([result])
            except AllocatorError as error:
                parent.send([Fault.of(error, entrant.source)])
            except NashgymError as error:
                parent.send(error)
            except Exception:
                parent.send(NashgymError(f"stress failed: {traceback.format_exc(-2)!r}"))
        parent.send([])
