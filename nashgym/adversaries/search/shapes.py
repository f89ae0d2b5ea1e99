"""Families of instances that a few numbers describe, whatever the size of the game."""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from nashgym.adversaries.search.moves import mutate
from nashgym.core.arrays import Floats, Ints

# In natural logarithms: a little less than the range that search stays in.
_DEEPEST = 220.0
_TINY = 1e-300  # keeps a division by a largest value of zero finite

# A knob runs from 0 to 1. Near the middle it is exactly off, so that search can switch it off.
_MIDDLE = 0.5
_DEAD_ZONE = 0.02
_TURN_CHANCE = 0.2  # for each knob, beside the one that is sure to turn
_TURN_DECADES = (-2.2, -0.4)  # from a fine step to nearly half of the range

# A band has four knobs for its basic form, and the others each add a feature.
_BASIC_KNOBS = 4
_FEATURE_KNOBS = 8
_FEATURE_CHANCE = 0.25  # a random band has about two features
_PLAIN_ENDLESS_CHANCE = 0.3
_PLAIN_REACHES = (0.1, 0.55)  # from 2 to 22 turns
_PLAIN_RATES = (0.25, 0.55)  # a factor from 1.4 to 4.5 a turn

# These scale a band's knobs to natural logarithms of value, from no effect to an overwhelming one.
_OWN_BONUS = 6
_DECAY = 5
_POWER_DECAY = 3
_BEND = 8
_BENT_TURNS = 30  # the square of a longer distance would leave the range of floats
_BACKGROUND_DEPTH = 24
_TILT = 8 * _DEEPEST  # the cube of a knob's 1/2 is 1/8
_SLOPE = 16
_SCALE = 12
_WARP = 30
_PAST_ROUNDING = 1e-9  # an item at the very start of a turn belongs to that turn

# Most of the reach is for narrow bands, and the end of it for all who are still to come.
_ENDLESS_REACH = 0.75
_NARROWEST = 1.5  # turns
_WIDENING = 40  # from the narrowest band to the widest that ends

# Motifs and blocks are kept small, so that the moves on single values can anneal them.
_MOST_MOTIF_ITEMS = 8
_MOTIF_AGENTS = (3, 13)
_GROUPS = (3, 9)
_MOST_RUNS_A_GROUP = 3
_MOVE_DECADES = 2.5  # coarser than for an instance, since a shape is refined later

_MOST_RUN_GROWTH = 8  # in log value, from the first run to the last
_BLOCK_DENSITIES = (0.3, 1)
_MOST_BLOCK_DECADES = 2
_STAIRCASE_CHANCE = 0.5  # that the groups leave one after another, as in the known constructions
_BLOCK_KNOB_CHANCE = 0.1  # most changes go to the totals, which are far more numerous
_GROUP_GROWTH = 4  # in log size, from one group to the next

# A change of a field. One draw picks the first kind whose bound it is below.
_AMOUNT_DECADES = (-2.5, 0.3)  # in log value; mostly small, since the instance is good already
_SHARPEN_BELOW = 0.2
_PATCH_BELOW = 0.4
_DIAGONAL_BELOW = 0.8  # the most likely, since agents who take turns lie along a diagonal
_DIAGONAL_DECADES = (-1, 0.7)  # its width, from one agent to five

# A window. One draw picks its kind likewise.
_TOWARDS_THE_ENDS = 0.5  # both parameters of the beta law of its centre
_BUMP_BELOW = 0.5
_STEP_BELOW = 0.85


class Shape(Protocol):
    @property
    def name(self) -> str: ...

    def varied(self, rng: np.random.Generator) -> Self:
        """Return a neighbour, at a distance that is itself random."""

    def values(self, items: int, agents: int) -> Floats:
        """Return the instance, before it is made legal."""


@dataclass(frozen=True)
class Band:
    """Agents take turns, and an item is worth less to an agent the further off its turn is.

    The knobs run from 0 to 1. Those that add a feature have no effect over half of their range.
    """

    knobs: Floats
    name = "a band"

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Band":
        knobs = rng.random(_BASIC_KNOBS + _FEATURE_KNOBS)
        is_on = rng.random(_FEATURE_KNOBS) < _FEATURE_CHANCE
        knobs[_BASIC_KNOBS:] = np.where(is_on, knobs[_BASIC_KNOBS:], _MIDDLE)
        return cls(knobs)

    @classmethod
    def plain(cls, rng: np.random.Generator) -> "Band":
        """Return a band whose values fall by one factor a turn, over a few turns or over all."""
        reach = 1 if rng.random() < _PLAIN_ENDLESS_CHANCE else rng.uniform(*_PLAIN_REACHES)
        rate = rng.uniform(*_PLAIN_RATES)
        power = 0
        smooth = 1
        return cls(np.array([reach, rate, power, smooth] + [_MIDDLE] * _FEATURE_KNOBS))

    def varied(self, rng: np.random.Generator) -> "Band":
        return Band(_turned(self.knobs, rng))

    def values(self, items: int, agents: int) -> Floats:
        reach, rate, power, smooth = self.knobs[:_BASIC_KNOBS]
        own, bend, group, background, warp, tilt, slope, scale = self.knobs[_BASIC_KNOBS:]
        turns = min(round(agents ** min(2 - 2 * group, 1)), items)
        time = _warped(np.arange(items) / items, _WARP * _off_centre(warp))
        clock = time * turns + _PAST_ROUNDING
        turn = np.floor(clock)
        ahead = np.arange(turns) - turn[:, None]
        distance = np.maximum(ahead + smooth * (1 - clock + turn)[:, None], 0)
        power_law = max(3 / 2 * power - 1 / 2, 0)  # off over the first third of the knob
        logs = (
            _OWN_BONUS * _off_centre(own) * (ahead == 0)
            - _DECAY * rate**2 * distance
            - _POWER_DECAY * power_law * np.log1p(distance)
            - _BEND * _off_centre(bend) ** 3 * np.minimum(distance, _BENT_TURNS) ** 2
        )
        width = math.inf
        if reach <= _ENDLESS_REACH:
            width = _NARROWEST * _WIDENING ** (reach / _ENDLESS_REACH)
        inside = (ahead >= 0) & (np.arange(turns) - clock[:, None] < width - 1)
        logs = np.where(inside, logs - logs[inside].max(), -np.inf)
        if background > _MIDDLE:
            logs = np.maximum(logs, _BACKGROUND_DEPTH * (background - 1))
        logs += _TILT * _off_centre(tilt) ** 3 * clock[:, None] / turns
        logs += _SLOPE * _off_centre(slope) * np.arange(turns) / turns
        values = np.exp(logs - logs.max() + _SCALE * _off_centre(scale))
        return values[:, np.arange(agents) * turns // agents]


@dataclass(frozen=True)
class Motif:
    """One block of values, for the items of a turn and the next few agents, repeated each turn."""

    block: Floats
    name = "a motif"

    @classmethod
    def cut_from(cls, values: Floats, rng: np.random.Generator) -> "Motif":
        """Return the motif of the middle agent's turn."""
        items, agents = values.shape
        rows = min(math.ceil(items / agents), _MOST_MOTIF_ITEMS)
        middle = agents // 2
        chosen = np.minimum((middle + _midpoints(rows)) * items / agents, items - 1)
        block = np.zeros((rows, int(rng.integers(*_MOTIF_AGENTS))))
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
        groups = min(agents, int(rng.integers(*_GROUPS)))
        runs = min(items, int(rng.integers(groups, _MOST_RUNS_A_GROUP * groups)))
        growth = np.exp(rng.uniform(0, _MOST_RUN_GROWTH) * np.linspace(-1, 0, runs))[:, None]
        wanted = rng.random((runs, groups)) < rng.uniform(*_BLOCK_DENSITIES)
        if rng.random() < _STAIRCASE_CHANCE:
            wanted = np.arange(groups) >= np.arange(runs)[:, None] * groups // runs
        decades = rng.uniform(0, _MOST_BLOCK_DECADES) * rng.random((runs, groups))
        stretch = rng.integers(2)
        group_growth = rng.choice([_MIDDLE, rng.random()])
        return cls(totals=growth * wanted * 10**-decades, knobs=np.array([stretch, group_growth]))

    def varied(self, rng: np.random.Generator) -> "Blocks":
        if rng.random() < _BLOCK_KNOB_CHANCE:
            return Blocks(self.totals, _turned(self.knobs, rng))
        return Blocks(_mutated(self.totals, rng), self.knobs)

    def values(self, items: int, agents: int) -> Floats:
        stretch, growth = self.knobs
        totals = self.totals[self.totals.any(axis=1)][:items, :agents]
        if not totals.any():
            return np.zeros((items, agents))
        lengths = whole_parts(items, totals.max(axis=1) ** stretch)
        log_sizes = _GROUP_GROWTH * _off_centre(growth) * np.arange(totals.shape[1])
        sizes = whole_parts(agents, np.exp(log_sizes))
        values = totals / lengths[:, None]
        return np.asarray(values / values.max()).repeat(lengths, axis=0).repeat(sizes, axis=1)


@dataclass(frozen=True)
class Field:
    """Any instance, reshaped by smooth factors over whole regions of it."""

    instance: Floats
    name = "smooth changes"

    def varied(self, rng: np.random.Generator) -> "Field":
        values = self.instance
        items, agents = values.shape
        time = _midpoints(items)[:, None]
        place = _midpoints(agents)
        region = _window(time, items, rng)
        amount = rng.standard_normal() * 10 ** rng.uniform(*_AMOUNT_DECADES)
        kind = rng.random()
        if kind < _SHARPEN_BELOW:  # sharpen or flatten the items
            largest = np.maximum(values.max(axis=1, keepdims=True), _TINY)
            return Field(largest * (values / largest) ** np.exp(amount * region))
        if kind < _PATCH_BELOW:
            region = region * _window(place, agents, rng)
        elif kind < _DIAGONAL_BELOW:  # along a diagonal through one of the values
            item = int(rng.integers(items))
            agent = rng.choice(np.flatnonzero(values[item])) if values[item].any() else 0
            off = (place - time - place[agent] + time[item]) * agents
            width = 10 ** rng.uniform(*_DIAGONAL_DECADES)
            region = region / (1 + (off / width) ** 4)
        return Field(values * np.exp(amount * region))

    def values(self, items: int, agents: int) -> Floats:
        return self.instance


def _midpoints(count: int) -> Floats:
    """Return the middles of `count` equal parts of the range from 0 to 1."""
    return (np.arange(count) + 1 / 2) / count


def _window(axis: Floats, length: int, rng: np.random.Generator) -> Floats:
    """Return a bump, a step or a constant over `axis`, which runs from 0 to 1."""
    centre = rng.beta(_TOWARDS_THE_ENDS, _TOWARDS_THE_ENDS)
    width = 2 * (2 * length) ** -rng.random()  # from one entry to twice the axis
    kind = rng.random()
    scaled = (axis - centre) / width
    if kind < _BUMP_BELOW:
        return np.asarray(1 / (1 + scaled**4))
    if kind < _STEP_BELOW:
        return np.asarray((1 + np.tanh(scaled * rng.choice([-1, 1]))) / 2)
    return np.ones_like(axis)


def _turned(knobs: Floats, rng: np.random.Generator) -> Floats:
    chosen = rng.random(len(knobs)) < _TURN_CHANCE
    chosen[rng.integers(len(knobs))] = True
    step = 10 ** rng.uniform(*_TURN_DECADES) * rng.standard_normal(len(knobs))
    return np.clip(knobs + chosen * step, 0, 1)


def _mutated(block: Floats, rng: np.random.Generator) -> Floats:
    child: Floats = mutate(block[None].copy(), np.zeros(1, dtype=np.int64), _MOVE_DECADES, rng)[0]
    return child / max(child.max(), _TINY)


def _off_centre(knob: float) -> float:
    """Return the knob on a scale from -1/2 to 1/2, and exactly 0 near the middle."""
    beyond = max(abs(knob - _MIDDLE) - _DEAD_ZONE, 0)
    return math.copysign(beyond, knob - _MIDDLE) / (1 - 2 * _DEAD_ZONE)


def _warped(time: Floats, growth: float) -> Floats:
    """Return the clock at which the last turn is e^growth times as long as the first."""
    return np.log1p(time * math.expm1(growth)) / growth if growth else time


def whole_parts(whole: int, amounts: Floats) -> Ints:
    """Return integers of at least 1, nearly in proportion to `amounts`, that sum to `whole`."""
    ends = np.round(amounts.cumsum() / amounts.sum() * (whole - len(amounts))).astype(np.int64)
    return 1 + np.diff(ends, prepend=0)
