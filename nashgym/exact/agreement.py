"""Playing an instance exactly, and finding where floats played it otherwise."""

from dataclasses import dataclass, replace

import numpy as np

from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Floats
from nashgym.exact.allocators import RULES, Stream
from nashgym.exact.numbers import (
    ZERO,
    Row,
    Rows,
    column_sums,
    nearest_floats,
    printed_rationals,
    rationals,
    utilities_of,
)
from nashgym.game.referee import play_instance
from nashgym.instance import Instance

# Floats and rationals agree if no item moves an agent's utility by more than this part of it.
AGREEMENT = 1e-9

# What exact play may cost, roughly in microseconds, for `verify` and during an attack.
FULL_EFFORT, QUICK_EFFORT = 3e8, 1e7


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

    @property
    def totals(self) -> Row:
        return column_sums(self.worth)

    @property
    def budgets(self) -> Row:
        whole = sum(self.weights, ZERO)
        return [weight / whole for weight in self.weights]

    def in_floats(self) -> Instance:
        """Rounding to the nearest float keeps every tie, and reverses no comparison."""
        told = self.predictions and nearest_floats(self.predictions)
        worth = [nearest_floats(row) for row in self.worth]
        return Instance(worth, None, nearest_floats(self.weights), told)

    def with_agents_scaled(self, factors: Row) -> "ExactInstance":
        worth = [[v * f for v, f in zip(row, factors, strict=True)] for row in self.worth]
        return replace(self, worth=worth)


@dataclass(frozen=True)
class ExactPlay:
    shares: Rows
    utilities: Row

    @classmethod
    def of(cls, instance: ExactInstance, float_shares: Floats) -> "ExactPlay":
        shares = [rationals(row) for row in float_shares]
        return cls(shares, utilities_of(instance.worth, shares))


def play_exactly(
    entrant: Entrant, instance: ExactInstance, effort: float, seed: int = 0
) -> ExactPlay:
    """Raises `TooLongError` once `effort` is spent.

    A user's allocator is shown the nearest floats, and its shares are taken as they come.
    """
    if not entrant.has_exact_twin:
        return ExactPlay.of(instance, play_instance(entrant, instance.in_floats(), seed).shares[0])
    valued = [row for row in instance.worth if any(row)]
    stream = Stream(valued, instance.weights, instance.predictions or instance.totals, effort)
    answers, shares, utilities = RULES[entrant.name](entrant.new(), stream), [], stream.zeros()
    for values in instance.worth:
        shares.append(next(answers) if any(values) else stream.zeros())
        for agent, share in enumerate(shares[-1]):
            if share:
                utilities[agent] += share * values[agent]
        stream.charge(max(utilities, key=lambda utility: utility.denominator))
    return ExactPlay(shares, utilities)


def first_disagreement(exact: ExactPlay, worth: Floats, shares: Floats) -> int | None:
    """The first item that the float `shares` split differently enough to matter."""
    exact_shares = np.array([[float(share) for share in row] for row in exact.shares])
    utilities = np.minimum([float(u) for u in exact.utilities], (shares * worth).sum(axis=0))
    differs = (np.abs(exact_shares - shares) * worth > AGREEMENT * utilities).any(axis=1)
    if differs.any():
        return int(differs.argmax())
    # A share may be too small for a float and still keep an agent from starving.
    for agent in np.flatnonzero(utilities == 0):
        for item, row in enumerate(exact.shares):
            if row[agent] and worth[item, agent]:
                return item
    return None
