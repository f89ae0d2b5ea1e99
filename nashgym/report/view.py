"""A replay reduced to what fits in a picture."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from nashgym.allocators.base import ALLOCATORS
from nashgym.core.arrays import Floats, Ints, Json, log_range
from nashgym.core.display import Block, as_html, printable
from nashgym.core.errors import require
from nashgym.core.instance import Instance, origin_of
from nashgym.game.outcome import Outcome
from nashgym.objectives.base import OBJECTIVES
from nashgym.results import narration
from nashgym.results.joint import JointReplay
from nashgym.results.replay import Replay, WrongPredictions
from nashgym.studies.evaluation import make_replay
from nashgym.studies.replay import replay as play_again
from nashgym.usercode.objectives import UserObjective, as_objective
from nashgym.usercode.rules import Rule, as_rule

# These keep a page small, however large its instance.
_MOST_ROWS = 256
_MOST_AGENTS = 32
_MOST_COLUMNS = 128
_MAP_DIGITS = 2  # a colour shows no more
_TABLE_DIGITS = 4
_LARGEST_GAIN = 1e300  # JSON has no infinity
# An interior point gives everyone a trace of everything.
_DUST = 1e-8


@dataclass(frozen=True)
class View:
    """The tables of a replay, at a size that can be drawn.

    A row is an item, or in a long stream the mean of the items from `edges[row]` to the next.

    `maps` has the values and both allocations, with a column for the agents from `columns[k]` to
    the next. `listed` has the same, and the utilities so far as parts of the final optimal ones,
    for the agents in `labels`: all of them, or among many those who lost most.
    """

    replay: Replay
    labels: list[str]
    edges: Ints
    columns: Ints
    maps: dict[str, Floats]
    listed: dict[str, Floats]

    @classmethod
    def of(cls, replay: Replay) -> "View":
        instance = replay.instance
        optimum = replay.hindsight
        worth = replay.instance.worth
        agents = narration.shown_agents(replay, _MOST_AGENTS)
        edges = _edges(instance.items, _MOST_ROWS)
        columns = _edges(instance.agents, _MOST_COLUMNS)
        # A utilitarian optimum may give an agent nothing.
        whole = np.where(optimum.utilities > 0, optimum.utilities, instance.totals)
        is_dust = (optimum.shares < _DUST) & (optimum.shares * worth < _DUST * whole)
        optimal = np.where(is_dust, 0, optimum.shares)
        tables = {"values": worth, "shares": replay.shares, "optimal_shares": optimal}
        means = {
            name: np.add.reduceat(table, edges[:-1]) / np.diff(edges)[:, None]
            for name, table in tables.items()
        }
        listed = {name: table[:, agents] for name, table in means.items()}
        for name, shares in (("gained", replay.shares), ("due", optimal)):
            gains = np.add.reduceat(worth[:, agents] * shares[:, agents], edges[:-1])
            with np.errstate(over="ignore"):
                listed[name] = np.minimum(gains.cumsum(axis=0) / whole[agents], _LARGEST_GAIN)
        maps = {name: np.maximum.reduceat(table, columns[:-1], 1) for name, table in means.items()}
        labels = [instance.agent_label(agent) for agent in agents]
        return cls(
            replay=replay, labels=labels, edges=edges, columns=columns, maps=maps, listed=listed
        )

    @property
    def headings(self) -> list[str]:
        """The headings of the maps' columns."""
        return list(map(self.replay.instance.agent_label, self.columns[:-1].tolist()))

    @property
    def caveats(self) -> list[str]:
        instance = self.replay.instance
        notes = []
        if (each := instance.items / (len(self.edges) - 1)) > 1:
            notes.append(f"Each row is the mean of about {each:,.0f} items.")
        if (each := instance.agents / (len(self.columns) - 1)) > 1:
            notes.append(f"Each column shows the largest of about {each:,.0f} agents.")
        if (instance.supplies != 1).any():
            notes.append("A value is that of the item's whole supply.")
        if not instance.has_equal_weights:
            notes.append("The agents have unequal weights.")
        return notes

    @property
    def largest_share(self) -> float:
        """The top of both colour scales. Means over many items are far below 1."""
        return float(max(self.maps["shares"].max(), self.maps["optimal_shares"].max())) or 1.0

    def to_json(self, extra: list[Block]) -> Json:
        replay = self.replay
        is_whole = len(self.labels) == self.replay.instance.agents
        some = [] if is_whole else [f"The table has the {len(self.labels)} agents who lost most."]
        return {
            "title": printable(f"{replay.full_spec} on {narration.size_of(replay.instance)}"),
            "text": as_html([*replay.verdict(), *extra, *replay.notes, *self.caveats, *some]),
            "labels": list(map(printable, self.labels)),
            "headings": list(map(printable, self.headings)),
            "edges": self.edges.tolist(),
            "largest_share": self.largest_share,
            "log_range": log_range(self.maps["values"]),
            "maps": None if is_whole else _rounded(self.maps, _MAP_DIGITS),
            **_rounded(self.listed, _TABLE_DIGITS),
        }


def _edges(count: int, most: int) -> Ints:
    return np.linspace(0, count, min(count, most) + 1).round().astype(np.int64)


def _rounded(tables: dict[str, Floats], digits: int) -> Json:
    return {
        name: [[float(f"{x:.{digits}g}") or 0 for x in row] for row in table.tolist()]
        for name, table in tables.items()
    }


def as_replay(source: Any) -> Replay:
    """Return the replay of a result, or of an instance that records its allocator."""
    played = getattr(source, "replay", source)
    if not isinstance(played, Replay | JointReplay):
        played = play_again(played)
    require(
        isinstance(played, Replay),
        "this shows one allocator's play, and the find is against several; choose one with "
        "--allocator, or in Python with replay",
    )
    return cast(Replay, played)


def recorded_replay(
    instance: Instance, shares: Floats, wrong_predictions: WrongPredictions | None = None
) -> Replay:
    """Replay a stored result. What was stored with it stands in for a user's code."""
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
        scorer = as_objective(objective)
    else:
        ratio = origin_of(instance).ratio or math.inf
        scorer = UserObjective(objective, lambda values, shares: ratio, {})
    played = make_replay(Outcome(instance, rule, scorer))
    if rule.is_built_in:
        return played
    origin = origin_of(instance)
    played = replace(
        played, parameters=origin.parameters or {}, wrong_predictions=wrong_predictions
    )
    if origin.starved_fraction is not None:  # the mean shares do not tell what each run gave
        played = replace(played, log_ratio=math.log(origin.ratio or math.inf), finding=None)
    if origin.score and (origin.interval or origin.starved_fraction is not None):
        played = replace(
            played,
            estimate=True,
            is_randomised=True,
            score=origin.score,
            interval=origin.interval,
            starved_fraction=origin.starved_fraction,
        )
    return played


class _Playback:
    """An allocator that gives stored shares, one item after another."""

    def __init__(self, shares: Floats) -> None:
        self.shares = shares
        self.played = 0

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        self.played += 1
        return self.shares[self.played - 1]
