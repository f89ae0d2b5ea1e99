"""Larger instances from smaller ones."""

import numpy as np

from nashgym.core.arrays import Floats


def grown(values: Floats, items: int, agents: int, rng: np.random.Generator) -> Floats:
    """`values` with agents cloned and items split at random, up to the given size."""
    clones = rng.integers(values.shape[1], size=agents - values.shape[1])
    values = np.hstack([values, values[:, clones]])
    parts = 1 + rng.multinomial(items - len(values), np.full(len(values), 1 / len(values)))
    return np.repeat(values / parts[:, None], parts, axis=0)
