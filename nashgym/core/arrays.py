"""Array types. Axes always come in the order batch, items, agents."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# One source of randomness for a batch of episodes, or one for each.
Generators = np.random.Generator | list[np.random.Generator]
Json = dict[str, Any]
