"""Huang's way to do without a known ratio: guess 2^(2^k) with probability 6/(π²(k+1)²)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashgym.allocators.base import Allocator, Setting
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.numeric.enclosure import enclosed_pi
from nashgym.numeric.exact_number import is_exact

# The next guess would overflow a float, so the last one takes the tail's probability.
GUESSES = [2.0 ** (2**k) for k in range(10)]
CHANCES = [6 / (math.pi * (k + 1)) ** 2 for k in range(9)]
CHANCES.append(1 - sum(CHANCES))


@dataclass
class GuessingAllocator(Allocator):
    """Runs on `ratio` if it is given. Else it mixes all guesses, or with `sample` draws one."""

    ratio: float | None = None
    sample: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if self.ratio is not None:
            require(self.ratio >= 1, f"ratio must be at least 1, not {self.ratio:g}")
            require(not self.sample, "sample=true guesses the ratio, so give one of the two")
        require(self.seed >= 0, f"seed must not be negative, not {self.seed}")
        require(self.sample or not self.seed, "seed is for sample=true")

    def mixture(self) -> list[tuple[float, float]]:
        """Return each ratio that is guessed, with its probability."""
        if self.ratio is not None:
            return [(self.ratio, 1.0)]
        if self.sample:
            return [(np.random.default_rng(self.seed).choice(GUESSES, p=CHANCES).item(), 1.0)]
        return list(zip(GUESSES, CHANCES, strict=True))

    def start(self, setting: Setting) -> None:
        super().start(setting)
        mixture: list[tuple[Any, Any]] = self.mixture()
        if is_exact(setting.predictions) and len(mixture) > 1:
            chances = [6 / (enclosed_pi() * k) ** 2 for k in range(1, len(GUESSES))]
            mixture = list(zip(GUESSES, [*chances, 1 - sum(chances)], strict=True))
        self.guesses = [(*pair, 0 * setting.predictions) for pair in mixture]

    def allocate(self, values: Floats, utilities: Floats) -> Floats:
        parts = (self.split(ratio, values, state) * p for ratio, p, state in self.guesses)
        return sum(parts, next(parts))

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        parts = (p * self.split_run(ratio, values, state) for ratio, p, state in self.guesses)
        return sum(parts, next(parts))

    def split(self, ratio: float, values: Floats, state: Floats) -> Floats:
        """Return one item's shares under one guess, and update that guess's `state` in place."""
        raise NotImplementedError

    def split_run(self, ratio: float, values: Floats, state: Floats) -> Floats:
        """Return the shares of a run of items under one guess, as `split` does for one."""
        raise NotImplementedError
