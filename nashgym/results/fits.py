"""Which kind of growth fits a curve of ratios, unless the curve shows that search fell short."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Floats

# A find that is carried up loses a little to rounding, and no table shows less than this.
_NOTICEABLE_FALL = 1e-4


class Fit(NamedTuple):
    """A curve a, a + b·ln x or a·x^b. `error` is the root mean square of its relative misses."""

    kind: str
    a: float
    b: float
    error: float

    def at(self, x: Floats) -> Floats:
        return self.a * x**self.b if self.kind == "power" else self.a + self.b * np.log(x)

    def formula(self, symbol: str) -> str:
        if self.kind == "power":
            return f"{self.a:.3g} {f'({symbol})' if '/' in symbol else symbol}^{self.b:.2f}"
        if self.kind == "logarithmic":
            return f"{self.a:.3g} + {self.b:.3g} ln({symbol})"
        return f"{self.a:.4g}"


def falls(ratios: Sequence[float]) -> list[int]:
    """The points that are below an earlier one. The games must be in order of size."""
    highest = np.maximum.accumulate(ratios)
    return np.flatnonzero(np.array(ratios) < highest * (1 - _NOTICEABLE_FALL)).tolist()


def fits_of(sizes: Sequence[float], ratios: Sequence[float]) -> list[Fit]:
    """Constant, logarithmic and power, by least squares on the relative error."""
    x, y = np.array(sizes, dtype=float), np.array(ratios, dtype=float)
    slope, intercept = np.polyfit(np.log(x), y, 1, w=1 / y)
    exponent, log_factor = np.polyfit(np.log(x), np.log(y), 1)
    fits = [
        Fit("constant", float(np.exp(np.log(y).mean())), 0.0, 0.0),
        Fit("logarithmic", float(intercept), max(float(slope), 0.0), 0.0),
        Fit("power", float(np.exp(log_factor)), max(float(exponent), 0.0), 0.0),
    ]
    return [fit._replace(error=float(np.sqrt(np.mean((fit.at(x) / y - 1) ** 2)))) for fit in fits]
