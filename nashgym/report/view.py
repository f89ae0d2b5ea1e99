"""A replay reduced to what fits in a picture."""

import math
from dataclasses import dataclass

import numpy as np

from nashgym.allocators.base import ALLOCATORS
from nashgym.core.arrays import Floats, Ints, Json
from nashgym.core.display import as_html, printable
from nashgym.core.errors import require
from nashgym.core.instance import Instance, origin_of
from nashgym.objectives.base import OBJECTIVES
from nashgym.results import narration
from nashgym.results.replay import Replay
from nashgym.usercode.objectives import UserObjective, as_objective
from nashgym.usercode.rules import Rule, as_rule

_MOST_ROWS, _MOST_AGENTS = 250, 32
# An interior point gives everyone a trace of everything.
_DUST = 1e-8


@dataclass(frozen=True)
class View:
    """A row is an item, or in a long stream the mean of the items from `edges[row]` to the next.

    `gained` and `due` are utilities after each row, as parts of the final optimal utility.
    """

    replay: Replay
    labels: list[str]
    edges: Ints
    values: Floats
    shares: Floats
    optimal_shares: Floats
    gained: Floats
    due: Floats

    @classmethod
    def of(cls, replay: Replay) -> "View":
        instance, optimum = replay.instance, replay.hindsight
        agents = narration.shown_agents(replay, _MOST_AGENTS)
        edges = (
            np.linspace(0, instance.items, min(instance.items, _MOST_ROWS) + 1)
            .round()
            .astype(np.int64)
        )
        worth, shares = instance.worth[:, agents], replay.shares[:, agents]
        optimal = optimum.shares[:, agents]
        # A utilitarian optimum may give an agent nothing.
        whole = np.where(optimum.utilities > 0, optimum.utilities, instance.totals)[agents]
        optimal[(optimal < _DUST) & (optimal * worth < _DUST * whole)] = 0

        def sums(table: Floats) -> Floats:
            return np.add.reduceat(table, edges[:-1])

        means = [sums(table) / np.diff(edges)[:, None] for table in (worth, shares, optimal)]
        with np.errstate(over="ignore"):
            gains = [
                np.minimum(sums(worth * x).cumsum(axis=0) / whole, 1e300) for x in (shares, optimal)
            ]
        return cls(replay, [instance.agent_label(agent) for agent in agents], edges, *means, *gains)

    @property
    def caveats(self) -> list[str]:
        instance, notes = self.replay.instance, []
        if len(self.values) < instance.items:
            notes.append(
                f"Each row is the mean of about {instance.items / len(self.values):,.0f} items."
            )
        if len(self.labels) < instance.agents:
            notes.append(f"The {len(self.labels)} agents who lost most are shown.")
        if (instance.supplies != 1).any():
            notes.append("A value is that of the item's whole supply.")
        if not instance.has_equal_weights:
            notes.append("The agents have unequal weights.")
        return notes

    @property
    def largest_share(self) -> float:
        """The top of both colour scales. Means over many items are far below 1."""
        return float(max(self.shares.max(), self.optimal_shares.max())) or 1.0

    def to_json(self, extra: list[str]) -> Json:
        replay = self.replay
        tables = ("values", "shares", "optimal_shares", "gained", "due")
        return {
            "title": printable(f"{replay.allocator} on {narration.size_of(replay.instance)}"),
            "text": as_html([*replay.verdict(), *extra, *replay.notes, *self.caveats]),
            "labels": [printable(label) for label in self.labels],
            "edges": self.edges.tolist(),
            "largest_share": self.largest_share,
            **{
                name: [[float(f"{x:.4g}") for x in row] for row in getattr(self, name).tolist()]
                for name in tables
            },
        }


def recorded_replay(instance: Instance, shares: Floats) -> Replay:
    """A stored result. A user's code is not imported; the stored shares and ratio stand in."""
    spec = str(origin_of(instance).allocator)
    require(
        np.shape(shares) == instance.values.shape, "the stored shares do not fit their instance"
    )
    if ALLOCATORS.is_built_in(spec):
        rule = as_rule(spec)
    else:
        rule = Rule(spec, _Playback(np.asarray(shares)[instance.values.any(axis=1)]))
    objective = origin_of(instance).objective or "nash"
    if OBJECTIVES.is_built_in(objective):
        return Replay(instance, rule, as_objective(objective))
    ratio = origin_of(instance).ratio or math.inf
    return Replay(instance, rule, UserObjective(objective, lambda values, shares: ratio, {}))


class _Playback:
    def __init__(self, shares: Floats) -> None:
        self.shares, self.played = shares, 0

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        self.played += 1
        return self.shares[self.played - 1]
