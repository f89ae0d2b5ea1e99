"""What a search for a breach of a required property found."""

import math
from dataclasses import dataclass

from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, Displayable, finite_or_none, ratio_text
from nashgym.core.instance import Instance
from nashgym.results import narration
from nashgym.results.attack import Attack

_LEAST_DECIMALS = 4


@dataclass(frozen=True, repr=False)
class BreachSearch(Displayable):
    """A search for an instance on which an objective exceeds 1, so that its property fails.

    Attributes:
        found: whether `attack` is a breach, beyond rounding and beyond the noise of an estimate.
        attack: the hardest instance under that objective, whether it is a breach or not.
        allocator, objective, instance, ratio: those of the attack.
    """

    found: bool
    attack: Attack

    @property
    def allocator(self) -> str:
        return self.attack.replay.allocator

    @property
    def objective(self) -> str:
        return self.attack.replay.objective

    @property
    def instance(self) -> Instance:
        return self.attack.instance

    @property
    def ratio(self) -> float:
        return self.attack.ratio

    def summary(self) -> list[Block]:
        if not self.found:
            return [f"No breach of {self.objective} by {self.allocator} was found."]
        standing = "It passes verify." if self.attack.verified else "It has had no exact check."
        if self.attack.replay.estimate:
            standing = "That is an estimate, and is beyond its noise."
        if self.attack.starved_fraction is not None:
            standing = "That is an estimate, and single runs show the breach."
        size = f"the ratio is {breach_text(self.ratio)}"
        return [
            Alert(f"{self.allocator} breaches {self.objective}: {size}. {standing}"),
            *self.attack.replay.premises(),
            narration.item_table(self.attack.replay),
        ]

    def to_json(self) -> Json:
        return {
            "allocator": self.allocator,
            "objective": self.objective,
            "found": self.found,
            "ratio": finite_or_none(self.ratio),
            "estimate": self.attack.replay.estimate,
            "verified": self.attack.verified,
            "values": self.instance.values.tolist(),
        }


def breach_text(ratio: float) -> str:
    """Return a ratio above 1, with enough decimals to show two digits of its excess."""
    if math.isinf(ratio):
        return "unbounded"
    return ratio_text(ratio, max(_LEAST_DECIMALS, 1 - math.floor(math.log10(ratio - 1))))
