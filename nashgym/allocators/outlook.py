from dataclasses import dataclass

import numpy as np

from nashgym.allocators.base import ALLOCATORS, Allocator, Setting
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.numeric.fill_gradient import fill_gradient
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.numeric.water_filling import fill_run, water_fill


@ALLOCATORS.register("outlook")
@dataclass
class Outlook(Allocator):
    """Water-fill on the utility so far plus what is still to come (nashgym's own; no theorem).

    An agent's *rest* is its prediction less the value that it has seen, this item included. It is
    expected to get a part of that: its budget B, mixed with its part of all that agents have left.
    The base is its utility plus `hope` times that much of the rest. The rule is model-derived and
    stands in no paper. It claims no guarantee, and docs/evidence/outlook.md has the evidence.

    Args:
        hope: how much the expected future counts.
        adapt: how far the expected part follows who is left, from 0 (it is always B) to 1.
        reserve: the part of each item that is shared by weight, so that nobody starves.
    """

    hope: float = 0.85
    adapt: float = 0.4
    reserve: float = 0.02

    scale_free = True
    needs_predictions = True

    def __post_init__(self) -> None:
        require(0 <= self.hope <= 1e6, f"hope must be from 0 to 1e6, not {self.hope:g}")
        for name, part in (("adapt", self.adapt), ("reserve", self.reserve)):
            require(0 <= part <= 1, f"{name} must be from 0 to 1, not {part:g}")

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self.budgets = setting.weights / setting.weights.sum()
        self.seen = 0 * setting.predictions
        self.earned = 0 * setting.predictions

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        self.seen = self.seen + values
        base = self._head_start(self.seen, self.setting.predictions) + self.earned
        greedy = water_fill(values, base, self.setting.weights, 1 - self.reserve)
        self.earned = self.earned + greedy * values
        return greedy + self.reserve * self.budgets

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        seen = values.copy()
        seen[:, 0] += self.seen
        self.seen = seen.cumsum(axis=1, out=seen)[:, -1]
        head_start = self._head_start(seen, self.setting.predictions[:, None])
        greedy = fill_run(values, head_start, self.earned, self.setting.weights, 1.0 - self.reserve)
        return greedy + self.reserve * self.budgets

    def gradient(self, stream: SparseValues) -> tuple[Floats, Pullback]:
        seen = stream.dense().cumsum(axis=0)
        told = self.setting.predictions
        budgets = self.budgets
        rest, left, all_left = self._still_to_come(seen, told)

        def through_head_start(by_entry: Floats) -> Floats:
            slopes = stream._replace(values=by_entry).dense()
            crowding = (slopes * rest * left).sum(axis=1, keepdims=True) / all_left**2
            adaptive = 2 * slopes * left / all_left - crowding * budgets / told
            in_rest = self.hope * ((1 - self.adapt) * budgets * slopes + self.adapt * adaptive)
            in_seen = self.reserve * budgets * slopes - in_rest * (rest > 1e-12 * told)
            return in_seen[::-1].cumsum(axis=0)[::-1][stream.items, stream.agents] * stream.values

        return fill_gradient(
            stream,
            self.setting.weights,
            1 - self.reserve,
            head_start=self._head_start(seen, told)[stream.items, stream.agents],
            through_head_start=through_head_start,
            reserve=self.reserve * budgets,
        )

    def _head_start(self, seen: Floats, predictions: Floats) -> Floats:
        """Return the base without the utility from the water-filled parts."""
        rest, left, all_left = self._still_to_come(seen, predictions)
        part = (1 - self.adapt) * self.budgets + left * (self.adapt / all_left)
        return self.reserve * self.budgets * seen + self.hope * part * rest

    def _still_to_come(self, seen: Floats, predictions: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each rest, the same over its prediction by weight, and their sum or else 1."""
        rest = predictions - np.minimum(seen, predictions)
        left = rest / predictions * self.budgets
        all_left = left.sum(axis=-1, keepdims=True)
        return rest, left, np.where(all_left > 0, all_left, all_left + 1)
