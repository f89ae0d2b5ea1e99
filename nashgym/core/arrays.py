"""Array types, and the range to draw one in. Axes always come in the order batch, items, agents."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# One source of randomness for a batch of episodes, or one for each.
Generators = np.random.Generator | list[np.random.Generator]
Json = dict[str, Any]


def log_range(values: Floats) -> tuple[float, float]:
    """The ends of a colour scale, in log₁₀. A few faint values may fall below it."""
    logs = np.log10(values[values > 0]) if values.any() else np.zeros(1)
    lower, upper = np.quantile(logs, [0.25, 0.75], method="higher")
    low = max(logs.min(), lower - max(1.5 * (upper - lower), 3))
    return float(min(logs[logs >= low].min(), logs.max() - 0.3)), float(logs.max())
