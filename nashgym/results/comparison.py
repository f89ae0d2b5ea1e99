"""Several allocators on one instance."""

from typing import NamedTuple

from nashgym.allocators.guarantee import least_finite
from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, Displayable, Table, number, ratio_text
from nashgym.core.instance import Instance
from nashgym.game.measures import TITLES
from nashgym.game.randomness import DOES_NOT_REPEAT
from nashgym.numeric.solvers.optimum import Optimum
from nashgym.results import narration
from nashgym.results.fault import Fault
from nashgym.results.replay import Replay, instance_json


class Row(NamedTuple):
    """What is kept of a replay, which for a long instance is large."""

    ratio: float
    document: Json
    alerts: list[Block]

    @classmethod
    def of(cls, replay: Replay) -> "Row":
        shared = instance_json(replay.instance, replay.optimum)
        document = {key: value for key, value in replay.to_json().items() if key not in shared}
        alerts = [bound.sentence() for bound in replay.bounds if bound.exceeded]
        if DOES_NOT_REPEAT in replay.notes:
            alerts.append(DOES_NOT_REPEAT)
        return cls(replay.ratio, document, [Alert(f"{replay.allocator}: {x}") for x in alerts])


class Comparison(Displayable):
    """Several allocators' ratios on one instance.

    Attributes:
        ratios: each allocator's, by its spec, from the best to the worst.
        faults: of the allocators that hung, crashed or returned nonsense, and so have no ratio.
        instance, objective, optimum: what they were scored on, by and against.
    """

    def __init__(
        self,
        instance: Instance,
        objective: str,
        optimum: Optimum,
        rows: list[Row],
        faults: dict[str, Fault],
    ) -> None:
        self.instance, self.objective, self.optimum = instance, objective, optimum
        self.faults, rows = faults, sorted(rows, key=lambda row: row.ratio)
        self.ratios = {row.document["allocator"]: row.ratio for row in rows}
        self._documents = [row.document for row in rows]
        self._alerts = [alert for row in rows for alert in row.alerts]

    def summary(self) -> list[Block]:
        header = ["allocator", f"{self.objective} ratio", "bound"]
        header += [
            title.removesuffix(" ratio").replace("relative ", "") for title in TITLES.values()
        ]
        rows = [
            [
                document["allocator"],
                ratio_text(document["ratio"]) + (" (an estimate)" if document["estimate"] else ""),
                number(least_finite(document["bounds"]), 3),
                *(number(value, 3) for value in document["measures"].values()),
            ]
            for document in self._documents
        ]
        return [
            f"{len(rows)} allocators on {narration.size_of(self.instance)}",
            *self.instance.notes,
            *narration.on_predictions(self.instance),
            Table(header, rows),
            *self._alerts,
            *(line for fault in self.faults.values() for line in fault.lines()),
            narration.instance_line(self.instance, self.optimum),
        ]

    def to_json(self) -> Json:
        return {
            "objective": self.objective,
            "results": self._documents,
            "faults": [{"allocator": spec} | f.to_json() for spec, f in self.faults.items()],
            **instance_json(self.instance, self.optimum),
        }
