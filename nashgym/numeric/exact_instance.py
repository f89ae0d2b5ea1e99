"""An instance, and a play of it, in rationals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.instance import Instance
from nashgym.numeric.rationals import (
    ZERO,
    Row,
    Rows,
    column_sums,
    nearest_floats,
    printed_rationals,
    rationals,
    utilities_of,
)


@dataclass(frozen=True)
class ExactInstance:
    worth: Rows
    weights: Row
    predictions: Row | None

    @classmethod
    def of(cls, instance: Instance, as_written: bool = False) -> "ExactInstance":
        read = printed_rationals if as_written else rationals
        worth = [read(row) for row in instance.values]
        for item in np.flatnonzero(instance.supplies != 1):
            (supply,) = read(instance.supplies[item : item + 1])
            worth[item] = [supply * value for value in worth[item]]
        told = None if instance.predictions is None else read(instance.predictions)
        return cls(worth, read(instance.weights), told)

    @cached_property
    def totals(self) -> Row:
        return column_sums(self.worth)

    @property
    def budgets(self) -> Row:
        whole = sum(self.weights, ZERO)
        return [weight / whole for weight in self.weights]

    def in_floats(self) -> Instance:
        """Return the nearest floats, which keeps every tie and reverses no comparison."""
        told = self.predictions and nearest_floats(self.predictions)
        worth = [nearest_floats(row) for row in self.worth]
        return Instance(worth, None, nearest_floats(self.weights), told)

    def with_agents_scaled(self, factors: Row) -> "ExactInstance":
        worth = [[v and v * f for v, f in zip(row, factors, strict=True)] for row in self.worth]
        return replace(self, worth=worth)


@dataclass(frozen=True)
class ExactPlay:
    """If the fractions grew too long, it is enclosed and has `highest_shares`.

    `shares` are then lower bounds and `utilities` upper bounds, which is the safe side of a ratio.
    `rounded_constant` is a float of the rule's own, such as 1/3, if one took part.
    """

    shares: Rows
    utilities: Row
    highest_shares: Rows | None = None
    rounded_constant: float | None = None

    @classmethod
    def of(cls, instance: ExactInstance, float_shares: Floats) -> "ExactPlay":
        shares = [rationals(row) for row in float_shares]
        return cls(shares, utilities_of(instance.worth, shares))
