"""Huang's way to do without a known ratio: guess 2^(2^k) with probability 6/(π²(k+1)²)."""

import math
from dataclasses import dataclass

import numpy as np

from nashgym.allocators.base import BuiltInAllocator, Setting
from nashgym.arrays import Floats
from nashgym.errors import require

# The next guess would overflow a float, so the last one takes the tail's probability.
GUESSES = [2.0 ** (2**k) for k in range(10)]
CHANCES = [6 / (math.pi * (k + 1)) ** 2 for k in range(9)]
CHANCES.append(1 - sum(CHANCES))


@dataclass
class GuessingAllocator(BuiltInAllocator):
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
        """Pairs of a ratio and its probability."""
        if self.ratio is not None:
            return [(self.ratio, 1.0)]
        if self.sample:
            return [(np.random.default_rng(self.seed).choice(GUESSES, p=CHANCES).item(), 1.0)]
        return list(zip(GUESSES, CHANCES, strict=True))

    def start(self, setting: Setting) -> None:
        super().start(setting)
        self.guesses = [(*pair, np.zeros_like(setting.predictions)) for pair in self.mixture()]

    def allocate_run(self, values: Floats, utilities: Floats) -> Floats:
        parts = (p * self.allocate_for(ratio, values, state) for ratio, p, state in self.guesses)
        return sum(parts, next(parts))

    def allocate_for(self, ratio: float, values: Floats, state: Floats) -> Floats:
        """The shares under one guess, which has its own `state` (batch × agents)."""
        raise NotImplementedError
