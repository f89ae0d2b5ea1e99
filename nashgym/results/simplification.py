"""What `simplify` made of an instance, and what simpler means."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Json
from nashgym.core.display import (
    Block,
    Displayable,
    Table,
    counted,
    finite_or_none,
    ratio_text,
    short_form,
)
from nashgym.core.instance import Instance
from nashgym.objectives.fairness import Finding
from nashgym.results import narration
from nashgym.results.replay import Replay

# Values that differ by less than this part differ by rounding alone.
_SAME = 1e-12
# A span counts in coarse steps, so that a slightly narrower one is no reason to change a table.
_DECADES_A_STEP = 3
# A larger table does not fit a terminal, and is shown as a replay shows it.
_MOST_ITEMS = 40
_MOST_AGENTS = 10
_LARGEST_DENOMINATOR = 100  # a finer fraction is no easier to read than its decimal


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


def breach_complexity(values: Floats) -> tuple[int, int]:
    """Return the items, and the bits of the values as fractions, which a reader must add up."""
    distinct, counts = np.unique(values, return_counts=True)
    fractions = (Fraction(short_form(value)) for value in distinct.tolist())
    bits = [(each.numerator * each.denominator).bit_length() for each in fractions]
    return len(values), int(counts @ bits)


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
        finding: of a fairness property, the `agent`, `other` and `item` of the worst breach.
    """

    instance: Instance
    replay: Replay
    before: Replay
    verified: bool
    notes: list[str]

    @property
    def ratio(self) -> float:
        return self.replay.ratio

    @property
    def finding(self) -> Finding | None:
        return self.replay.finding

    def summary(self) -> list[Block]:
        decimals = 6 if self.finding else 4  # a breach may be slight

        def size(replay: Replay) -> str:
            counts = complexity(replay.instance.values)
            return (
                f"{counted(counts.items, 'item')}, {counted(counts.positive, 'value')} above 0 "
                f"({counts.distinct} distinct), ratio {ratio_text(replay.ratio, decimals)}"
            )

        return [
            f"From {size(self.before)}",
            f"To   {size(self.replay)}",
            _bundle_table(self.replay) if self.finding else narration.item_table(self.replay),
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


def _bundle_table(replay: Replay) -> Table:
    """Return the values as a paper prints them, and who got each item. No optimum bears on it."""
    instance = replay.instance
    if instance.items > _MOST_ITEMS or instance.agents > _MOST_AGENTS:
        return narration.item_table(replay)
    names = [instance.agent_label(agent) for agent in range(instance.agents)]
    is_whole = np.isin(replay.shares, (0, 1)).all()

    def holders(shares: Floats) -> str:
        if not is_whole:
            return ", ".join(f"{share:.4g}" for share in shares)
        return names[int(shares.argmax())] if shares.any() else "nobody"

    texts = [[short_form(value) for value in values] for values in instance.worth.tolist()]
    if any("/" in text for row in texts for text in row):  # 1/2 reads better than 0.5 beside 1/3
        texts = [[_as_fraction(text) for text in row] for row in texts]
    rows = [[f"{item + 1}", *row, holders(replay.shares[item])] for item, row in enumerate(texts)]
    return Table(["item", *names, "goes to" if is_whole else "shares"], rows)


def _as_fraction(text: str) -> str:
    fraction = Fraction(text)
    return str(fraction) if 1 < fraction.denominator <= _LARGEST_DENOMINATOR else text
