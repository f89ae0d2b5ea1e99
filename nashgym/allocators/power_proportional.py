import math
from dataclasses import dataclass

import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator
from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.numeric.exact_number import is_exact
from nashgym.numeric.powers import raised
from nashgym.numeric.sparse import Pullback, SparseValues

# The ratios for two agents, by the power. The paper keeps 2(√2 − 1) and 0.894 of the optimum.
_BOUNDS = {1: ("(1 + √2)/2", (1 + math.sqrt(2)) / 2), 2: ("1/0.894", 1 / 0.894)}


@ALLOCATORS.register("power-proportional")
@dataclass
class PowerProportional(Allocator):
    """Shares in proportion to a power of value over predicted total (Gkatzelis, Psomas, Tan).

    At power 1 it is `proportional`, and at 0 those who value an item share it equally. Weights play
    no part. Its exact form is rational for a whole power, and is enclosed otherwise. The source is
    arXiv 2009.12405.

    Args:
        power: the exponent, from 0.
    """

    power: float = 2.0

    scale_free = True
    needs_predictions = True

    def __post_init__(self) -> None:
        require(0 <= self.power <= 1e4, f"power must be from 0 to 1e4, not {self.power:g}")

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        if not is_exact(values):
            return self._shares(values, self.setting.predictions)
        claims = np.array([x and raised(x, self.power) for x in values / self.setting.predictions])
        return claims / claims.sum()

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        return self._shares(values, self.setting.predictions[:, None, :])

    def gradient(self, stream: SparseValues) -> tuple[Floats, Pullback]:
        shares = self._shares(stream.dense(), self.setting.predictions)[stream.items, stream.agents]

        def pullback(slopes: Floats) -> Floats:
            gains = slopes[stream.agents] * stream.values * shares
            return gains + self.power * (gains - shares * stream.sum_by_item(gains)[stream.items])

        return stream.sum_by_agent(stream.values * shares), pullback

    def guarantees(self) -> list[Guarantee]:
        if self.power not in _BOUNDS:
            return []
        return [
            Guarantee(
                *_BOUNDS[int(self.power)],
                _is_the_papers_game,
                assumes="two agents, equal totals and weights, exact predictions",
                source="Gkatzelis, Psomas, Tan",
                objective="p-mean:p=1",
            )
        ]

    def _shares(self, values: Floats, predictions: Floats) -> Floats:
        """Return the shares through logarithms, since a power soon leaves the float range."""
        with np.errstate(all="ignore"):
            logs = np.log(values) - np.log(predictions)
            below = logs - logs.max(axis=-1, keepdims=True)
            claims = np.where(values > 0, np.exp(self.power * below), 0)
        return claims / np.maximum(claims.sum(axis=-1, keepdims=True), 1)


def _is_the_papers_game(facts: Facts) -> bool:
    is_even = facts.equal_weights and facts.is_balanced(1)
    return facts.agents == 2 and is_even and facts.exact_predictions
