"""What an allocator is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nashgym.allocators.guarantee import Guarantee
from nashgym.arrays import Floats
from nashgym.registry import Component, Registry


@dataclass(frozen=True)
class Setting:
    """What an allocator knows before the first item.

    Attributes:
        agents: N.
        weights: each agent's entitlement, on any scale; all 1 if they are equal.
        predictions: of each agent's total value; batch × agents for a batched allocator.
        rng: the source of randomness that makes a run repeatable.
    """

    agents: int
    weights: Floats
    predictions: Floats
    rng: np.random.Generator


class Allocator:
    """Subclass this for an allocator with state. The constructor's arguments are its parameters.

    Each episode gets a new object. With `batched = True`, every array but the weights has a
    leading axis of episodes.
    """

    batched = False

    def start(self, setting: Setting) -> None:
        """Called before the first item."""

    def allocate(self, values: Floats, utilities: Floats) -> ArrayLike:
        """Each agent's fraction of an item, from its value for all of it and its utility so far."""
        raise NotImplementedError("an Allocator defines allocate(self, values, utilities)")

    def guarantees(self) -> Sequence[Guarantee]:
        return ()


class BuiltInAllocator(Component):
    """An allocator that takes a run of items at once, so that the loop over them is compiled.

    The traits are promises that the contract tests check.
    """

    whole_items = False
    scale_free = False  # scaling one agent's values and prediction changes no share
    needs_predictions = False

    def start(self, setting: Setting) -> None:
        self.setting = setting

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        """Shares of `values` (batch × items × agents), in order. May overwrite `utilities`.

        Items that nobody values are among them; they must leave the state alone.
        """
        raise NotImplementedError

    def guarantees(self) -> Sequence[Guarantee]:
        return ()


ALLOCATORS: Registry[BuiltInAllocator] = Registry(
    "allocator", "nashgym.allocators", plugins="nashgym.allocators"
)
