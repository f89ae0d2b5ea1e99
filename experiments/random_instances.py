"""Draw random instances of the kinds that break solvers."""

import numpy as np

from nashgym.core.arrays import Floats

KINDS = ("dense", "sparse", "tied", "identical", "near-identical", "wide", "wide-sparse")
NOISE_EXPONENTS = (-15, -3)  # near-identical agents differ by anything from rounding error up
WIDEST_EXPONENT = 150  # a product of two wide values still fits a float
SPARSE_DENSITY = 0.3  # most values are zero, yet agents still compete


def random_worth(kind: str, shape: tuple[int, int, int], rng: np.random.Generator) -> Floats:
    """Return a batch × items × agents array in which every agent values something."""
    batch, items, _ = shape
    worth = rng.random(shape)
    if kind == "tied":
        worth = rng.integers(0, 3, shape).astype(float)
    if kind.endswith("identical"):
        noise = (
            10.0 ** rng.uniform(*NOISE_EXPONENTS, (batch, 1, 1)) if kind == "near-identical" else 0
        )
        worth = worth[:, :, :1] * (1 + noise * worth)
    if kind.startswith("wide"):
        worth = 10.0 ** (rng.uniform(0, WIDEST_EXPONENT, (batch, 1, 1)) * rng.uniform(-1, 1, shape))
    if kind.endswith("sparse"):
        worth *= rng.random(shape) < SPARSE_DENSITY
    member, idle = np.nonzero(worth.sum(axis=1) == 0)
    worth[member, rng.integers(items, size=len(idle)), idle] = 1
    return worth


def random_weights(agents: int, rng: np.random.Generator) -> Floats:
    """Return equal weights half of the time, and otherwise weights that span six decades."""
    return np.ones(agents) if rng.random() < 0.5 else 10.0 ** rng.uniform(-6, 0, agents)
