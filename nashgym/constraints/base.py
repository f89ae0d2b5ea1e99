"""What a constraint is. Games have unit supplies and equal weights."""

import numpy as np

from nashgym.arrays import Flags, Floats
from nashgym.instance import Instance
from nashgym.registry import Component, Registry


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
        """For observations: how much each agent still needs, from 0 to 1."""
        raise NotImplementedError


class Constraint(Component):
    def prediction(self, items: int) -> float:
        """What is announced as every agent's total."""
        return 1.0

    def guard(self, batch: int, items: int, agents: int) -> Guard:
        raise NotImplementedError

    def project(self, values: Floats, hints: Floats) -> Flags:
        """Move whole instances to legal ones nearby, in place, and say which succeeded.

        Every agent values something. `hints` are solver multipliers, read and updated.
        """
        raise NotImplementedError

    def projected(self, values: Floats) -> Floats:
        """`project` for one instance, as a copy."""
        batch = np.array(values[None])
        self.project(batch, np.ones((1, values.shape[1])))
        return batch[0]

    def on_scale(self, values: Floats) -> Floats:
        """An instance from elsewhere, on the common scale that the predictions assume."""
        return values

    def misprediction(self, instance: Instance) -> str | None:
        """Why a legal instance's predictions are worse than any that this game announces."""
        return None

    def violation(self, instance: Instance) -> str | None:
        """Why `instance` is illegal, up to rounding. `verify` decides exactly."""
        raise NotImplementedError


CONSTRAINTS: Registry[Constraint] = Registry("constraint", "nashgym.constraints")

ROUNDING = 1e-12
