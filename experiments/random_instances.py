"""Random instances of the kinds that break solvers."""

import numpy as np

from nashgym.core.arrays import Floats

KINDS = ("dense", "sparse", "tied", "identical", "near-identical", "wide", "wide-sparse")


def random_worth(kind: str, shape: tuple[int, int, int], rng: np.random.Generator) -> Floats:
    """A batch × items × agents array in which every agent values something."""
    batch, items, _ = shape
    worth = rng.random(shape)
    if kind == "tied":
        worth = rng.integers(0, 3, shape).astype(float)
    if kind.endswith("identical"):
        noise = 10.0 ** rng.uniform(-15, -3, (batch, 1, 1)) if kind == "near-identical" else 0
        worth = worth[:, :, :1] * (1 + noise * worth)
    if kind.startswith("wide"):
        worth = 10.0 ** (rng.uniform(0, 150, (batch, 1, 1)) * rng.uniform(-1, 1, shape))
    if kind.endswith("sparse"):
        worth *= rng.random(shape) < 0.3
    member, idle = np.nonzero(worth.sum(axis=1) == 0)
    worth[member, rng.integers(items, size=len(idle)), idle] = 1
    return worth


def random_weights(agents: int, rng: np.random.Generator) -> Floats:
    """Equal half of the time, else spread across six orders of magnitude."""
    return np.ones(agents) if rng.random() < 0.5 else 10.0 ** rng.uniform(-6, 0, agents)
