"""Running one cell. The result is plain data, so a worker needs no shared disk."""

import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.learned.folder import HARDEST, RECORD, WEIGHTS
from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Json
from nashgym.display import printable
from nashgym.errors import NashgymError, require
from nashgym.files.instance_json import to_document
from nashgym.game.narration import NOT_REPEATABLE
from nashgym.studies.attacking import Attack, attack
from nashgym.studies.sweep.plan import Cell, Plan
from nashgym.studies.sweep.watchdog import unless_it_hangs
from nashgym.studies.training import train
from nashgym.user_code import describe_exception


@dataclass(frozen=True)
class Task:
    cell: Cell
    allocator: Entrant
    adversary: Adversary | None
    patience: float

    @classmethod
    def of(cls, cell: Cell, plan: Plan) -> "Task":
        players = plan.allocators[cell.allocator], plan.adversaries.get(cell.adversary)
        return cls(cell, *players, plan.patience)

    def run(self) -> Json:
        began = time.perf_counter()
        work = self._train if self.adversary is None else partial(self._attack, self.adversary)
        try:
            result = unless_it_hangs(work, self.patience) if self.cell.code else work()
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
    return {"error": printable(" ".join(message.split()))}


def _result(found: Attack) -> Json:
    require(found.repeatable, NOT_REPEATABLE)
    described = found.to_json()
    kept = {key: described[key] for key in ("ratio", "starved", "verified", "found_by", "bounds")}
    return kept | {"shares": found.replay.shares.tolist(), "instance": to_document(found.instance)}
