"""Running cells on this machine. A result is plain data, so a worker needs no shared disk."""

import tempfile
import time
import zipfile
from collections import Counter, deque
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.learned.folder import HARDEST, RECORD, WEIGHTS
from nashgym.adversaries.learned.recipe import ALGORITHMS
from nashgym.core.arrays import Json
from nashgym.core.display import printable
from nashgym.core.errors import NashgymError, UserCodeError
from nashgym.core.instance import Instance
from nashgym.game.game import GameOptions
from nashgym.game.randomness import DOES_NOT_REPEAT
from nashgym.processes.workers import Worker, next_message, use_one_thread
from nashgym.results.attack import Attack
from nashgym.results.fault import repeating_command
from nashgym.storage.instance_json import to_document
from nashgym.storage.sweep_folder import Cell, Store, whole_json
from nashgym.studies.attack import attack
from nashgym.studies.faults import culprit
from nashgym.studies.sweep.plan import Plan
from nashgym.studies.train import train
from nashgym.usercode.calls import HANG
from nashgym.usercode.rules import Rule
from nashgym.usercode.tracebacks import describe_exception

# A worker may be killed from outside, so a cell gets another try before it is blamed.
_ATTEMPTS = 2


@dataclass(frozen=True)
class Task:
    """A cell to run. `fault_file` is for the instance on which a user's code fails."""

    cell: Cell
    allocator: Rule
    game: GameOptions
    adversary: Adversary | None
    patience: float
    fault_file: str
    start: Instance | None = None
    jobs: int = 1

    @classmethod
    def of(cls, cell: Cell, plan: Plan, store: Store) -> "Task":
        constraint = plan.constraints[cell.constraint]
        objective = plan.objectives[cell.objective]
        game = GameOptions(
            constraint, cell.agents, cell.items, objective, cell.weights, cell.predictions
        )
        return cls(
            cell=cell,
            allocator=plan.allocators[cell.allocator],
            game=game,
            adversary=plan.adversaries.get(cell.adversary),
            patience=plan.patience,
            fault_file=str(store.fault_path(cell)),
        )

    def run(self) -> Json:
        began = time.perf_counter()
        try:
            result = self._train() if self.adversary is None else self._attack(self.adversary)
        except Exception as error:
            return self.failure(error)
        return result | {"elapsed": time.perf_counter() - began}

    def failure(self, error: BaseException) -> Json:
        message = str(error) if isinstance(error, NashgymError) else describe_exception(error)
        result: Json = {"error": printable(" ".join(message.split()))}
        if isinstance(error, UserCodeError) and error.values is not None:
            result["fault"] = to_document(culprit(error, self.allocator, self.patience).instance)
            result["command"] = repeating_command(error, self.fault_file, self.patience)
        return result

    @property
    def _settings(self) -> Json:
        return self.game._asdict() | {"seed": self.cell.seed, "patience": self.patience}

    def _attack(self, adversary: Adversary) -> Json:
        budget: Json = {"seconds": self.cell.seconds, "evaluations": self.cell.evaluations}
        settings: Json = self._settings | budget | {"start": self.start, "jobs": self.jobs}
        return _result(
            attack(self.allocator, adversary=adversary, score=self.cell.score, **settings)
        )

    def _train(self) -> Json:
        """Train a policy, and return the result of its deterministic episode."""
        cell = self.cell
        with tempfile.TemporaryDirectory(prefix="nashgym-") as scratch:
            out = Path(scratch) / cell.adversary
            budget: Json = {"seconds": cell.seconds, "steps": cell.steps}
            budget["jobs"] = None if cell.steps else self.jobs  # steps repeat only on one core
            train(self.allocator, out=out, algorithm=cell.adversary, **budget, **self._settings)
            found = attack(
                self.allocator, adversary=out, evaluations=1, score=cell.score, **self._settings
            )
            files = {name: (out / name).read_bytes() for name in (WEIGHTS, RECORD, HARDEST)}
            return _result(found) | {"policy": files}


def stored_result(cell: Cell, store: Store) -> Json | None:
    """Return a cell's result, unless one of its files is missing, empty or cut off."""
    result = store.intact_result(cell)
    if result is None or "error" in result or cell.adversary not in ALGORITHMS:
        return result
    policy = store.policy_path(cell)
    has_records = all(whole_json(policy / name) for name in (RECORD, HARDEST))
    return result if has_records and zipfile.is_zipfile(policy / WEIGHTS) else None


def _result(found: Attack) -> Json:
    described = found.to_json()
    keys = "ratio", "starved", "verified", "estimate", "found_by", "bounds", "constructions"
    premises = "parameters", "wrong_predictions", "interval", "starved_fraction", "doubts"
    kept = {key: described[key] for key in (*keys, *premises)}
    if DOES_NOT_REPEAT in found.replay.notes:
        kept["note"] = f"{found.replay.allocator}: {DOES_NOT_REPEAT}"
    return kept | {"shares": found.replay.shares.tolist(), "instance": to_document(found.instance)}


def run_locally(tasks: list[Task], jobs: int) -> Generator[tuple[Task, Json]]:
    """Yield each task with its result as it finishes."""
    waiting = deque(range(len(tasks)))
    deaths = Counter[int]()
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
