"""Families of instances that a few numbers describe, whatever the size of the game."""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from nashgym.adversaries.search.moves import mutate
from nashgym.core.arrays import Floats, Ints

# In natural logarithms: a little less than the range that search stays in.
_DEEPEST = 220.0


class Shape(Protocol):
    @property
    def name(self) -> str: ...

    def varied(self, rng: np.random.Generator) -> Self:
        """A neighbour, at a distance that is itself random."""

    def values(self, items: int, agents: int) -> Floats:
        """The instance, before it is made legal."""


@dataclass(frozen=True)
class Band:
    """Agents take turns, and an item is worth less to an agent the further off its turn is.

    The knobs run from 0 to 1. Those that add a feature have no effect over half of their range.
    """

    knobs: Floats
    name = "a band"

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Band":
        knobs = rng.random(12)
        knobs[4:] = np.where(rng.random(8) < 0.25, knobs[4:], 0.5)
        return cls(knobs)

    @classmethod
    def plain(cls, rng: np.random.Generator) -> "Band":
        """Values that fall by one factor a turn, over a few turns or over all."""
        reach = 1 if rng.random() < 0.3 else rng.uniform(0.1, 0.55)
        return cls(np.array([reach, rng.uniform(0.25, 0.55), 0, 1, *[0.5] * 8]))

    def varied(self, rng: np.random.Generator) -> "Band":
        return Band(_turned(self.knobs, rng))

    def values(self, items: int, agents: int) -> Floats:
        reach, rate, power, smooth, own, bend, group, floor, warp, tilt, slope, scale = self.knobs
        turns = min(round(agents ** min(2 - 2 * group, 1)), items)
        clock = _warped(np.arange(items) / items, 30 * _off_centre(warp)) * turns + 1e-9
        turn = np.floor(clock)
        ahead = np.arange(turns) - turn[:, None]
        distance = np.maximum(ahead + smooth * (1 - clock + turn)[:, None], 0)
        logs = (
            6 * _off_centre(own) * (ahead == 0)
            - 5 * rate**2 * distance
            - 3 * max(1.5 * power - 0.5, 0) * np.log1p(distance)
            - 8 * _off_centre(bend) ** 3 * np.minimum(distance, 30) ** 2
        )
        # Most of the range is for narrow bands, and the end of it for all who are still to come.
        width = math.inf if reach > 0.75 else 1.5 * 40 ** (reach / 0.75)
        inside = (ahead >= 0) & (np.arange(turns) - clock[:, None] < width - 1)
        logs = np.where(inside, logs - logs[inside].max(), -np.inf)
        if floor > 0.5:
            logs = np.maximum(logs, 24 * (floor - 1))
        logs += 8 * _DEEPEST * _off_centre(tilt) ** 3 * clock[:, None] / turns
        logs += 16 * _off_centre(slope) * np.arange(turns) / turns
        values = np.exp(logs - logs.max() + 12 * _off_centre(scale))
        return values[:, np.arange(agents) * turns // agents]


@dataclass(frozen=True)
class Motif:
    """One block of values, for the items of a turn and the next few agents, repeated each turn."""

    block: Floats
    name = "a motif"

    @classmethod
    def cut_from(cls, values: Floats, rng: np.random.Generator) -> "Motif":
        """The turn of the middle agent."""
        items, agents = values.shape
        rows, middle = min(math.ceil(items / agents), 8), agents // 2
        chosen = np.minimum((middle + (np.arange(rows) + 0.5) / rows) * items / agents, items - 1)
        block = np.zeros((rows, int(rng.integers(3, 13))))
        piece = values[chosen.astype(int), middle : middle + block.shape[1]]
        block[:, : piece.shape[1]] = piece
        return cls(block)

    def varied(self, rng: np.random.Generator) -> "Motif":
        return Motif(_mutated(self.block, rng))

    def values(self, items: int, agents: int) -> Floats:
        rows, width = self.block.shape
        turn, row = np.divmod(np.arange(items) * agents * rows // items, rows)
        values = np.zeros((items, agents + width))
        np.put_along_axis(values, turn[:, None] + np.arange(width), self.block[row], axis=1)
        return values[:, :agents]


@dataclass(frozen=True)
class Blocks:
    """Runs of identical items and groups of identical agents.

    An entry of `totals` is what a group has for a whole run. The knobs say how far a run's total
    goes into its length and not its values, and how the groups' sizes grow.
    """

    totals: Floats
    knobs: Floats
    name = "blocks"

    @classmethod
    def random(cls, items: int, agents: int, rng: np.random.Generator) -> "Blocks":
        groups = min(agents, int(rng.integers(3, 9)))
        runs = min(items, int(rng.integers(groups, 3 * groups)))
        growth = np.exp(rng.uniform(0, 8) * np.linspace(-1, 0, runs))[:, None]
        wanted = rng.random((runs, groups)) < rng.uniform(0.3, 1)
        if rng.random() < 0.5:  # the groups leave one after another
            wanted = np.arange(groups) >= np.arange(runs)[:, None] * groups // runs
        totals = growth * wanted * 10 ** -(rng.uniform(0, 2) * rng.random((runs, groups)))
        return cls(totals, np.array([rng.integers(2), rng.choice([0.5, rng.random()])]))

    def varied(self, rng: np.random.Generator) -> "Blocks":
        if rng.random() < 0.1:
            return Blocks(self.totals, _turned(self.knobs, rng))
        return Blocks(_mutated(self.totals, rng), self.knobs)

    def values(self, items: int, agents: int) -> Floats:
        stretch, growth = self.knobs
        totals = self.totals[self.totals.any(axis=1)][:items, :agents]
        if not totals.any():
            return np.zeros((items, agents))
        lengths = whole_parts(items, totals.max(axis=1) ** stretch)
        sizes = whole_parts(agents, np.exp(4 * _off_centre(growth) * np.arange(totals.shape[1])))
        values = totals / lengths[:, None]
        return np.asarray(values / values.max()).repeat(lengths, axis=0).repeat(sizes, axis=1)


@dataclass(frozen=True)
class Field:
    """Any instance, reshaped by smooth factors over whole regions of it."""

    instance: Floats
    name = "smooth changes"

    def varied(self, rng: np.random.Generator) -> "Field":
        values, (items, agents) = self.instance, self.instance.shape
        time, place = (np.arange(items)[:, None] + 0.5) / items, (np.arange(agents) + 0.5) / agents
        region = _window(time, items, rng)
        amount, kind = rng.standard_normal() * 10 ** rng.uniform(-2.5, 0.3), rng.random()
        if kind < 0.2:  # sharpen or flatten the items
            largest = np.maximum(values.max(axis=1, keepdims=True), 1e-300)
            return Field(largest * (values / largest) ** np.exp(amount * region))
        if kind < 0.4:
            region = region * _window(place, agents, rng)
        elif kind < 0.8:  # along a diagonal through one of the values
            item = int(rng.integers(items))
            agent = rng.choice(np.flatnonzero(values[item])) if values[item].any() else 0
            off = (place - time - place[agent] + time[item]) * agents / 10 ** rng.uniform(-1, 0.7)
            region = region / (1 + off**4)
        return Field(values * np.exp(amount * region))

    def values(self, items: int, agents: int) -> Floats:
        return self.instance


def _window(axis: Floats, length: int, rng: np.random.Generator) -> Floats:
    """A bump, a step or a constant over `axis`, which runs from 0 to 1. Ends are favoured."""
    centre, width = rng.beta(0.5, 0.5), 2 * (2 * length) ** -rng.random()
    kind, scaled = rng.random(), (axis - centre) / width
    if kind < 0.5:
        return np.asarray(1 / (1 + scaled**4))
    return (1 + np.tanh(scaled * rng.choice([-1, 1]))) / 2 if kind < 0.85 else np.ones_like(axis)


def _turned(knobs: Floats, rng: np.random.Generator) -> Floats:
    chosen = rng.random(len(knobs)) < 0.2
    chosen[rng.integers(len(knobs))] = True
    step = 10 ** rng.uniform(-2.2, -0.4) * rng.standard_normal(len(knobs))
    return np.clip(knobs + chosen * step, 0, 1)


def _mutated(block: Floats, rng: np.random.Generator) -> Floats:
    child: Floats = mutate(block[None].copy(), np.zeros(1, dtype=np.int64), 2.5, rng)[0]
    return child / max(child.max(), 1e-300)


def _off_centre(knob: float) -> float:
    """From -1/2 to 1/2, and exactly 0 near the middle."""
    return math.copysign(max(abs(knob - 0.5) - 0.02, 0), knob - 0.5) / 0.96


def _warped(time: Floats, growth: float) -> Floats:
    """The clock at which the last turn is e^growth times as long as the first."""
    return np.log1p(time * math.expm1(growth)) / growth if growth else time


def whole_parts(whole: int, amounts: Floats) -> Ints:
    """Whole numbers of at least 1, nearly in proportion to `amounts`, that sum to `whole`."""
    ends = np.round(amounts.cumsum() / amounts.sum() * (whole - len(amounts))).astype(np.int64)
    return 1 + np.diff(ends, prepend=0)
