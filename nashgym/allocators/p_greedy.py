import math
from dataclasses import dataclass

import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.numeric.exact_number import is_exact
from nashgym.numeric.jit import kernel
from nashgym.numeric.powers import raised
from nashgym.numeric.water_filling import fill_run, water_fill

_NARROWEST = 1e-300  # of the widest weight, since water-filling takes none of 0


@ALLOCATORS.register("p-greedy")
@dataclass
class PGreedy(Allocator):
    """Split each item to maximise the p-mean welfare after it (Barman, Khan, Maiti's objective).

    That is water-filling on the utilities so far, with the weights (B·v^p)^(1/(1 − p)). At p = 0
    it is `myopic-greedy`, and at p = 1 the whole item goes to the highest B·v, lowest index on
    ties. Its exact form is rational where 1/(1 − p) is whole, and is enclosed otherwise. The online
    problem is that of arXiv 2109.00874 and 2504.13430, whose bounds are not claimed for this rule.

    Args:
        p: that of the mean, at most 1.
    """

    p: float = 0.5

    def __post_init__(self) -> None:
        require(-math.inf < self.p <= 1, f"p must be a number of at most 1, not {self.p:g}")
        self.scale_free = self.p == 0
        self.whole_items = self.p == 1

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        weights = self.setting.weights
        shares = 0 * values
        if self.p == 1:
            shares[np.argmax(weights * values)] += 1
            return shares
        if not is_exact(values):
            wanted = values > 0  # the widths go through logarithms, since a power may overflow
            logs = (np.log(weights) + self.p * np.log(np.where(wanted, values, 1))) / (1 - self.p)
            logs = np.where(wanted, logs - logs.max(where=wanted, initial=logs.min()), 0)
            return water_fill(values, utilities, np.maximum(np.exp(logs), _NARROWEST))
        top = max(weights * values)  # a power of more than 1 may overflow
        widths = [
            raised(weight * value / top, 1 / (1 - self.p)) / value if value else weight
            for weight, value in zip(weights, values, strict=True)
        ]
        return water_fill(values, utilities, np.array(widths))

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        weights = self.setting.weights
        if self.p == 1:
            winners = (weights * values).argmax(axis=2)[..., None]
            return np.array((winners == np.arange(len(weights))) & (values > 0), dtype=float)
        return _fill_for_mean(values, utilities, weights, float(self.p))


@kernel
def _fill_for_mean(values: Floats, utilities: Floats, weights: Floats, p: float) -> Floats:
    batch, items, agents = values.shape
    shares = np.zeros(values.shape)
    widths = np.empty(agents)
    no_start = np.zeros((1, 1, 1))
    for b in range(batch):
        for t in range(items):
            for i in range(agents):
                widths[i] = -np.inf
                if values[b, t, i]:
                    widths[i] = (math.log(weights[i]) + p * math.log(values[b, t, i])) / (1 - p)
            widest = widths.max()
            if widest > -np.inf:
                for i in range(agents):
                    widths[i] = max(math.exp(widths[i] - widest), _NARROWEST)
                item = values[b, t].reshape(1, 1, agents)
                shares[b, t] = fill_run(item, no_start, utilities[b : b + 1], widths, 1.0)[0, 0]
    return shares
