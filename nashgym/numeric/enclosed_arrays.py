"""Whole arrays of enclosures go through a network's layers here, many times faster than singly."""

from collections.abc import Callable
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr

from nashgym.core.arrays import Floats
from nashgym.numeric.enclosure import Enclosure, bounds_of
from nashgym.numeric.meter import METER

# Rounding at this many further bits errs far less than the margin that is then added.
_GUARD_BITS = 32
# What MPFR takes for one number, in the meter's operations.
_IMAGE_COST = 8
_TERM_COST = 0.4

_enclosures = np.frompyfunc(Enclosure, 2, 1)
_roots = np.frompyfunc(gmpy2.sqrt, 1, 1)


def enclosed_images(function: Callable[[Any], Any], numbers: np.ndarray) -> np.ndarray:
    """Return enclosures of what an increasing `function` of arrays gives.

    Rounding must move its answer y by less than a million units in the last place of 1 + |y|. That
    holds of a few arithmetic operations and square roots that cancel no number much above 1 + |y|.
    """
    METER.charge(_IMAGE_COST * numbers.size, METER.bits)
    with gmpy2.context(precision=METER.bits + _GUARD_BITS):
        low, high = function(_ends(numbers).view(_WithRoots)).view(np.ndarray)
        unit = mpfr(2) ** -METER.bits
        low = low - unit * (1 + abs(low))
        high = high + unit * (1 + abs(high))
    return np.asarray(_enclosures(low, high))


def enclosed_product(rows: np.ndarray, weights: Floats, plus: np.ndarray) -> np.ndarray:
    """Return enclosures of rows @ weights + plus. A float counts as the number that it is."""
    METER.charge(int(_TERM_COST * len(rows) * weights.size), METER.bits // 4)
    low, high = _ends(rows)[..., None]
    least, most = _ends(plus) if plus.dtype.hasobject else (plus, plus)
    factors = np.frompyfunc(lambda weight: mpfr(weight, 53), 1, 1)(weights)
    with gmpy2.context(METER.down):
        lows = (np.where(weights > 0, low, high) * factors).sum(axis=1) + least
    with gmpy2.context(METER.up):
        highs = (np.where(weights > 0, high, low) * factors).sum(axis=1) + most
    return np.asarray(_enclosures(lows, highs))


def _ends(numbers: np.ndarray) -> np.ndarray:
    """Return the lower ends and the upper ends, along a new first axis."""
    return np.array(np.frompyfunc(bounds_of, 1, 2)(numbers))


class _WithRoots(np.ndarray):
    """An array of MPFR's numbers, for which NumPy itself has no square root."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        apply = _roots if ufunc is np.sqrt else getattr(ufunc, method)
        return apply(*map(np.asarray, inputs), **options).view(_WithRoots)
