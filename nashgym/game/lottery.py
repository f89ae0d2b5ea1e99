"""A lottery over instances, with the dual point that makes it a floor under every allocator."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.core.errors import require
from nashgym.core.limits import MAX_GAME_VALUES, MAX_VALUES

# The exact check holds every value as a rational. These leave room for whatever `floor` finds: a
# million values, or else two instances of the largest game.
MAX_INSTANCES = 50_000
MAX_PROVED_VALUES = 2 * MAX_GAME_VALUES


@dataclass(frozen=True, eq=False)
class Lottery:
    """Instances with their chances, the `floor` that they claim, and its dual point y."""

    constraint: str
    weights: Floats
    probabilities: Floats
    values: Floats  # instances × items × agents
    utilities: Floats  # y: instances × agents
    predictions: Floats | None = None  # instances × agents; by default the constraint's
    floor: float = 1.0

    @property
    def items(self) -> int:
        return int(self.values.shape[1])

    @property
    def agents(self) -> int:
        return int(self.values.shape[2])

    @cached_property
    def nodes(self) -> Ints:
        """The tree's nodes (instances × items), equal where instances agree up to that item."""
        known: dict[tuple[int, bytes], int] = {}
        nodes = np.empty(self.values.shape[:2], dtype=np.int64)
        for instance, path in zip(self.values, nodes, strict=True):
            node = -1
            for item, row in enumerate(instance):
                node = path[item] = known.setdefault((node, row.tobytes()), len(known))
        return nodes

    def part(self, start: int, stop: int) -> "Lottery":
        """Return a run of the instances. By themselves they prove nothing, so the floor is 1."""
        return replace(
            self,
            probabilities=self.probabilities[start:stop],
            values=self.values[start:stop],
            utilities=self.utilities[start:stop],
            predictions=None if self.predictions is None else self.predictions[start:stop],
            floor=1.0,
        )

    def enlarged(self, agents: int, items: int) -> "Lottery":
        """Return a larger lottery: agents cloned, a last item for those left over, idle items."""
        if (agents, items) == (self.agents, self.items):
            return self
        clones, rest = divmod(agents, self.agents)
        require(
            clones and items >= self.items + bool(rest),
            f"a floor of {self.agents} agents × {self.items} items does not fit into "
            f"{agents} × {items}",
        )
        require(
            not rest or np.ptp(self.weights) == 0,
            f"a floor with unequal weights needs a multiple of its {self.agents} agents",
        )
        check_size(len(self.values), agents, items, MAX_VALUES, "hold in memory")

        def widened(array: Floats, filler: float) -> Floats:
            padding = [(0, 0)] * (array.ndim - 1) + [(0, rest)]
            return np.pad(array.repeat(clones, axis=-1), padding, constant_values=filler)

        told = 1.0 if self.predictions is None else float(self.predictions.min())
        values = np.pad(widened(self.values, 0), ((0, 0), (0, items - self.items), (0, 0)))
        if rest:
            values[:, self.items, -rest:] = told
        return replace(
            self,
            weights=widened(self.weights, self.weights[0]),
            values=values,
            utilities=widened(self.utilities / clones, told / max(rest, 1)),
            predictions=None if self.predictions is None else widened(self.predictions, told),
            floor=enlarged_floor(self.floor, self.agents, agents),
        )


def check_size(instances: int, agents: int, items: int, most_values: int, task: str) -> None:
    """Refuse a lottery that is too large for a task, such as "check"."""
    check_instances(instances)
    require(
        instances * agents * items <= most_values,
        f"a floor of {instances:,} instances of {agents:,} agents × {items:,} items is too large "
        f"to {task}: the limit is {most_values:,} values in all. Use a floor with fewer "
        "instances, or a smaller game",
    )


def check_instances(instances: int) -> None:
    require(
        instances <= MAX_INSTANCES,
        f"the floor has {instances:,} instances, and the limit is {MAX_INSTANCES:,}",
    )


def enlarged_floor(floor: float, agents: int, more_agents: int) -> float:
    """Return the floor with more agents. Clones keep a ratio, and the rest lose nothing."""
    return float(floor ** (more_agents // agents * agents / more_agents))
