"""Several allocators on one instance."""

from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Json
from nashgym.display import Alert, Block, Displayable, Table, number, ratio_text
from nashgym.game import narration
from nashgym.game.bounds import least_finite
from nashgym.game.measures import TITLES
from nashgym.game.replay import Replay, instance_json
from nashgym.instance import Instance
from nashgym.objectives.base import Objective
from nashgym.offline.optimum import solve


class Comparison(Displayable):
    """`ratios` maps each allocator's spec to its ratio, from the best to the worst."""

    def __init__(self, instance: Instance, entrants: list[Entrant], objective: Objective) -> None:
        self.instance, self.objective, self.optimum = instance, objective.spec, solve(instance)
        shared = instance_json(instance, self.optimum)
        self._alerts: list[Block] = []
        results = []
        for entrant in entrants:  # one at a time, because a long replay is large
            replay = Replay(instance, entrant, objective, optimum=self.optimum)
            document = {key: value for key, value in replay.to_json().items() if key not in shared}
            results.append((replay.ratio, document))
            self._alerts += [
                Alert(f"{entrant.spec}: {bound.sentence()}")
                for bound in replay.bounds
                if bound.exceeded
            ]
        results.sort(key=lambda result: result[0])
        self.ratios = {document["allocator"]: ratio for ratio, document in results}
        self._documents = [document for _, document in results]

    def summary(self) -> list[Block]:
        header = ["allocator", f"{self.objective} ratio", "bound"]
        header += [
            title.removesuffix(" ratio").replace("relative ", "") for title in TITLES.values()
        ]
        rows = [
            [
                document["allocator"],
                ratio_text(document["ratio"]),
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
            narration.instance_line(self.instance, self.optimum),
        ]

    def to_json(self) -> Json:
        return {
            "objective": self.objective,
            "results": self._documents,
            **instance_json(self.instance, self.optimum),
        }
