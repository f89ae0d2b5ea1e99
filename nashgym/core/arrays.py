"""Array types and helpers. Axes always come in the order batch, items, agents."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# One source of randomness for a batch of episodes, or one for each.
Generators = np.random.Generator | list[np.random.Generator]
Json = dict[str, Any]

_REMEMBERED_WEIGHTS = 8  # a program plays with few lists of weights at a time
# A value is faint below Tukey's fence, if that is also some decades below the lower quartile.
_FENCE = 1.5
_LEAST_FENCE_DECADES = 3
_LEAST_SCALE_DECADES = 0.3  # equal values still need a scale with two ends


def remembered(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """Cache a function of the weights, which search would work out again for every batch."""
    cached = functools.lru_cache(maxsize=_REMEMBERED_WEIGHTS)(
        lambda data: function(np.frombuffer(data))
    )

    @functools.wraps(function)
    def recalling(vector: Floats) -> Floats:
        answer: Floats = cached(np.asarray(vector, dtype=float).tobytes())
        return answer.copy()

    return recalling


def log_range(values: Floats) -> tuple[float, float]:
    """Return the ends of a colour scale, in log₁₀. A few faint values may fall below it."""
    logs = np.log10(values[values > 0]) if values.any() else np.zeros(1)
    lower, upper = np.quantile(logs, [0.25, 0.75], method="higher")
    fence = lower - max(_FENCE * (upper - lower), _LEAST_FENCE_DECADES)
    high = logs.max()
    low = min(logs[logs >= fence].min(), high - _LEAST_SCALE_DECADES)
    return float(low), float(high)
