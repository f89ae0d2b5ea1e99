"""What a constraint is. Games have unit supplies."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike

from nashgym.core.arrays import Flags, Floats
from nashgym.core.instance import Instance
from nashgym.core.parts import Part, offers, optional
from nashgym.core.registry import Registry
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import Row

# How far, relatively, an instance may be moved to meet an equality that floats cannot.
ROUNDING = 1e-12
NUDGE = mpq(1, 10**12)


class Guard:
    """Holds a batch of episodes to a constraint, one item at a time.

    `room` is the most that each agent may value the next item, and `owed` the least that it must
    still value in all. Both are batch × agents.
    """

    def __init__(self, batch: int, agents: int, room: float = 1.0, owed: float = 0.0) -> None:
        self.room = np.full((batch, agents), float(room))
        self.owed = np.full((batch, agents), float(owed))

    def admit(self, values: Floats, item: int) -> None:
        """Make `values[:, item]` legal, in place. Later items are still zero."""
        raise NotImplementedError

    def unmet(self, values: Floats) -> Floats:
        """Return how much each agent still needs, from 0 to 1, for observations."""
        raise NotImplementedError


@dataclass(frozen=True)
class Ruling:
    """The exact verdict on whether an instance is legal.

    `nudged` is an exactly legal neighbour, when the instance misses by rounding. `in_floats` means
    that the constraint could not be run on rationals. `scale` has a factor for each agent, if the
    instance is legal only as a rescaled copy of one that the game can play.
    """

    legal: bool
    reason: str
    nudged: ExactInstance | None = None
    in_floats: bool = False
    scale: Row | None = None


class Ranges(NamedTuple):
    """The least and the most that an agent's total, and a positive value, may be."""

    totals: tuple[float, float] = (0.0, math.inf)
    values: tuple[float, float] = (0.0, math.inf)


class OptimumLimits(NamedTuple):
    """The most that the optimal utilities may differ by, and whether an item's values are equal."""

    ratio: float
    binary: bool = False


class Constraint(Part):
    """Subclass this to restrict the adversary. The constructor's arguments are its parameters.

    Only `admit` is required. The optional methods restate it in a faster or more exact form.

    Attributes:
        items, weights: the length of the game and the agents' weights, set before `admit` or
            `prediction` runs.
    """

    items: int
    weights: Floats

    def admit(self, values: Floats, history: Floats) -> ArrayLike:
        """Return the proposed item as it may be played after the items of `history`.

        An instance is legal if this changes none of its items, and every agent values something.

        Args:
            values: the item that the adversary proposes.
            history: the items that were played before it (items × agents).
        """
        raise NotImplementedError("a Constraint defines admit(self, values, history)")

    def prediction(self, items: int) -> ArrayLike:
        """Return what is announced to the allocator: one total for all agents, or one for each.

        Args:
            items: the length of the game.
        """
        return 1.0

    def check_weights(self, weights: Floats) -> None:
        """Raise `InputError` if no game can be played with these weights.

        Args:
            weights: one for each agent.
        """

    def on_scale(self, values: Floats) -> Floats:
        """Return an instance from elsewhere on the common scale that the predictions assume.

        Args:
            values: items × agents.
        """
        return values

    def misprediction(self, instance: Instance) -> str | None:
        """Return why a legal instance's predictions are worse than any that this game announces.

        Args:
            instance: one with its predictions.
        """
        return None

    def is_within(self, other: "Constraint") -> bool:
        """Return whether all that it admits is known to be legal under `other`.

        Args:
            other: another constraint.
        """
        return type(other) is CONSTRAINTS.built_in["free"]

    @optional
    def guard(self, batch: int, items: int, weights: Floats) -> Guard:
        """Return a guard that does the work of `admit` for a batch of episodes.

        Args:
            batch, items: the number of episodes, and their length.
            weights: one for each agent.
        """
        raise NotImplementedError

    @optional
    def project(self, values: Floats, weights: Floats, duals: Floats) -> Flags:
        """Move whole instances to legal ones nearby, in place, and say which succeeded.

        Every agent values something. `duals` are the solver's multipliers, read and updated.

        Args:
            values: batch × items × agents.
            weights: one for each agent.
            duals: batch × agents.
        """
        raise NotImplementedError

    @optional
    def ranges(self, items: int) -> Ranges:
        """Return its limits, if it requires nothing else, for gradient ascent to move along.

        Args:
            items: the length of the game.
        """
        raise NotImplementedError

    @optional
    def optimum_limits(self) -> OptimumLimits:
        """Return its limits on the Nash optimum, if it requires nothing else.

        Gradient ascent then moves along them, and does not call `project` at each step.
        """
        raise NotImplementedError

    @optional
    def violation(self, instance: Instance) -> str | None:
        """Return why `instance` is illegal by more than rounding, or None.

        Args:
            instance: the one to judge.
        """
        raise NotImplementedError

    @optional
    def rule_on(self, instance: ExactInstance, optimal: Row) -> Ruling:
        """Decide legality exactly. `optimal` has a float optimum's utilities, to start from.

        Args:
            instance: its values as rationals.
            optimal: one utility for each agent.
        """
        raise NotImplementedError

    def projected(self, values: Floats, weights: Floats) -> Floats:
        """Return a legal copy of one instance, as `project` would make it.

        Args:
            values: items × agents.
            weights: one for each agent.
        """
        batch = np.array(values[None])
        self.project(batch, weights, np.ones((1, values.shape[1])))
        return batch[0]


def fixes_totals(constraint: Constraint, items: int) -> bool:
    """Return whether all its instances are known to have the same totals."""
    own = getattr(constraint, "own", constraint)
    if not offers(own, "ranges"):
        return False
    least, most = own.ranges(items).totals
    return bool(least == most)


CONSTRAINTS: Registry[Constraint] = Registry("constraint", "nashgym.constraints")
