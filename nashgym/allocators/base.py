"""What an allocator is."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.allocators.guarantee import Guarantee
from nashgym.core.arrays import Floats
from nashgym.core.parts import Part, is_ours, optional
from nashgym.core.registry import Registry
from nashgym.numeric.sparse import Pullback, SparseValues


@dataclass(frozen=True)
class Setting:
    """What an allocator knows before the first item.

    Attributes:
        agents: N.
        weights: each agent's entitlement, on any scale; all 1 if they are equal.
        predictions: of each agent's total value; batch × agents for a batched allocator.
        rng: the source of randomness that makes a run repeatable.
        items: T. It counts the items that nobody values, which an allocator never sees, so at most
            this many will come. It is None only in a setting that you made without it.
    """

    agents: int
    weights: Floats
    predictions: Floats
    rng: np.random.Generator
    items: int | None = field(default=None, kw_only=True)


class Allocator(Part):
    """Subclass this for an allocator with state. The constructor's arguments are its parameters.

    Each episode gets a new object. Only `allocate` is required.

    Attributes:
        batched: if true, every array but the weights has a leading axis of episodes.
        whole_items, scale_free, needs_predictions: traits of a built-in, which its tests check.
            It is scale-free if scaling one agent's values and prediction changes no share.
    """

    setting: Setting
    batched = False
    whole_items = False
    scale_free = False
    needs_predictions = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A theorem is about the published rule, not about a variation of it.
        claimant = next(parent for parent in cls.__mro__ if "guarantees" in vars(parent))
        ours = set(filter(is_ours, claimant.__mro__))
        if claimant is not cls and ours - {Allocator, Part}:
            cls.guarantees = Allocator.guarantees  # type: ignore[method-assign]

    def start(self, setting: Setting) -> None:
        """Prepare for the first item. This one keeps the setting as `self.setting`.

        Args:
            setting: what is known before the first item.
        """
        vars(self).setdefault("setting", setting)  # a subclass may use the name for its own ends

    def allocate(self, values: Floats, utilities: Floats) -> ArrayLike:
        """Return each agent's fraction of an item.

        `verify` calls it on arrays of rationals too, so this is also the rule's exact form.

        Args:
            values: each agent's value for all of the item.
            utilities: what each agent has so far.
        """
        raise NotImplementedError("an Allocator defines allocate(self, values, utilities)")

    def guarantees(self) -> Sequence[Guarantee]:
        """Return the bounds that it claims. A subclass of a built-in inherits none."""
        return ()

    @optional
    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        """Return the shares of the next items of many episodes, faster than `allocate` would.

        `start` is then told batch × agents predictions, and `utilities` may be overwritten. Items
        that nobody values are among them, and must leave the state alone. A subclass that overrides
        any other method is played through `allocate`, unless it defines this one again.

        Args:
            values: batch × items × agents.
            utilities: batch × agents, before those items.
        """
        raise NotImplementedError

    @optional
    def gradient(self, stream: SparseValues) -> tuple[Floats, Pullback]:
        """Return the utilities after an episode, and the function that gives their derivative.

        It lets search climb. It only proposes instances, so a wrong one cannot make a ratio wrong.

        Args:
            stream: the episode's positive values, with the item and the agent of each.
        """
        raise NotImplementedError


ALLOCATORS: Registry[Allocator] = Registry("allocator", "nashgym.allocators")
