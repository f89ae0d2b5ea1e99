"""Running one cell. The result is plain data, so a worker needs no shared disk."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.learned.folder import HARDEST, RECORD, WEIGHTS
from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Json
from nashgym.errors import NashgymError, require
from nashgym.files.instance_json import to_document
from nashgym.studies.attacking import NOT_REPEATABLE, Attack, attack
from nashgym.studies.sweep.plan import Cell, Plan
from nashgym.studies.training import train
from nashgym.user_code import describe_exception


@dataclass(frozen=True)
class Task:
    cell: Cell
    allocator: Entrant
    adversary: Adversary | None

    @classmethod
    def of(cls, cell: Cell, plan: Plan) -> "Task":
        return cls(cell, plan.allocators[cell.allocator], plan.adversaries.get(cell.adversary))

    def run(self) -> Json:
        began = time.perf_counter()
        try:
            result = self._train() if self.adversary is None else self._attack(self.adversary)
        except Exception as error:
            return failure(
                str(error) if isinstance(error, NashgymError) else describe_exception(error)
            )
        return result | {"elapsed": time.perf_counter() - began}

    def _attack(self, adversary: Adversary) -> Json:
        cell = self.cell
        game = self.allocator, cell.constraint, cell.agents, cell.items
        budget: Json = {"seconds": cell.seconds, "evaluations": cell.evaluations}
        return _result(
            attack(*game, objective=cell.objective, adversary=adversary, seed=cell.seed, **budget)
        )

    def _train(self) -> Json:
        """The cell's ratio is that of the policy's deterministic episode."""
        cell = self.cell
        game = self.allocator, cell.constraint, cell.agents, cell.items
        settings: Json = {"objective": cell.objective, "seed": cell.seed}
        with tempfile.TemporaryDirectory(prefix="nashgym-") as scratch:
            out = Path(scratch) / cell.adversary
            train(
                *game,
                out=out,
                algorithm=cell.adversary,
                seconds=cell.seconds,
                steps=cell.steps,
                **settings,
            )
            found = attack(*game, adversary=out, evaluations=1, **settings)
            return _result(found) | {
                "policy": {name: (out / name).read_bytes() for name in (WEIGHTS, RECORD, HARDEST)}
            }


def failure(message: str) -> Json:
    return {"error": " ".join(message.split())}


def _result(found: Attack) -> Json:
    require(found.repeatable, NOT_REPEATABLE)
    described = found.to_json()
    kept = {key: described[key] for key in ("ratio", "starved", "verified", "found_by", "bounds")}
    return kept | {"shares": found.replay.shares.tolist(), "instance": to_document(found.instance)}
