"""What `simplify` made of an instance, and what simpler means."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Json
from nashgym.core.display import Block, Displayable, finite_or_none, ratio_text, short_form
from nashgym.core.instance import Instance
from nashgym.results import narration
from nashgym.results.replay import Replay

# Values that differ by less than this part differ by rounding alone.
_SAME = 1e-12
# A span counts in coarse steps, so that a slightly narrower one is no reason to change a table.
_DECADES_A_STEP = 3


class Complexity(NamedTuple):
    """What makes a table hard to read, the weightiest first."""

    items: int
    levels: int  # distinct positive values, counted item by item
    distinct: int
    positive: int
    span: int  # of the positive values, in steps of three decades
    characters: int


def complexity(values: Floats) -> Complexity:
    positive = values[values > 0]
    decades = math.log10(positive.max()) - math.log10(positive.min())
    # Values that differ by rounding alone count as one, but are a little less simple than one.
    characters = sum(len(short_form(value)) for value in set(positive.tolist()))
    return Complexity(
        items=len(values),
        levels=_count_distinct(values),
        distinct=_count_distinct(positive),
        positive=len(positive),
        span=int(decades / _DECADES_A_STEP),
        characters=characters,
    )


def _count_distinct(values: Floats) -> int:
    """Count the distinct positive values along the last axis."""
    ordered = np.sort(values)
    return int((np.diff(ordered, prepend=0) > _SAME * ordered).sum())


@dataclass(frozen=True, repr=False)
class Simplification(Displayable):
    """A simpler instance, with the play on it and on the original.

    Attributes:
        instance, replay, ratio: the simpler instance, the play on it and its ratio.
        before: the play on the original.
        verified: whether it passes `verify`, also as printed.
        notes: what else the reader should know.
    """

    instance: Instance
    replay: Replay
    before: Replay
    verified: bool
    notes: list[str]

    @property
    def ratio(self) -> float:
        return self.replay.ratio

    def summary(self) -> list[Block]:
        def size(replay: Replay) -> str:
            counts = complexity(replay.instance.values)
            return (
                f"{counts.items} items, {counts.positive} values above 0 "
                f"({counts.distinct} distinct), ratio {ratio_text(replay.ratio)}"
            )

        return [
            f"From {size(self.before)}",
            f"To   {size(self.replay)}",
            narration.item_table(self.replay),
            *self.replay.verdict(),
            *self.replay.notes,
            *self.notes,
        ]

    def to_json(self) -> Json:
        return self.replay.to_json() | {
            "ratio_before": finite_or_none(self.before.ratio),
            "verified": self.verified,
            "notes": [*self.replay.notes, *self.notes],
        }
