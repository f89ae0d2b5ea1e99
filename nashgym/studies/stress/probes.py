"""Ordinary, degenerate and extreme legal inputs, the plainest first."""

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.instance import Instance, completed

KINDS = (
    "uniform", "ties", "sparse", "binary", "identical", "diagonal", "repeated", "growing", "wide",
    "scaled", "near ties",
)  # fmt: skip
_SMALL_SIZES = ((8, 4), (3, 2), (1, 2), (1, 1), (4, 1), (2, 6), (40, 5), (12, 20))
_LONG_SIZES = ((300, 3), (1200, 4), (5, 130), (130, 70), (12_000, 2))
# Kind, items and agents. Random ones follow.
FIXED = [
    *((kind, 6, 3) for kind in KINDS),
    ("uniform", 100, 3),
    *((kind, 3, agents) for kind in KINDS[:2] for agents in range(1, 34)),
    *((kind, *size) for size in _SMALL_SIZES for kind in KINDS),
    *((KINDS[agents % 2], 2, agents) for agents in range(34, 130)),
    *((kind, *size) for size in _LONG_SIZES for kind in KINDS[:2]),
]
_DECADES = 100


def probe(number: int, seed: int) -> Instance:
    rng = np.random.default_rng([seed, number])
    if number < len(FIXED):
        return of_kind(*FIXED[number], rng)
    items, agents = int(2 ** rng.uniform(0, 6)), int(2 ** rng.uniform(1, 4.2))
    instance = of_kind(KINDS[number % len(KINDS)], items, agents, rng)
    if rng.random() < 0.2:
        instance = instance.replace(weights=rng.integers(1, 6, agents))
    if rng.random() < 0.2:
        instance = instance.replace(predictions=instance.totals * 10 ** rng.uniform(-2, 2, agents))
    return instance


def of_kind(kind: str, items: int, agents: int, rng: np.random.Generator) -> Instance:
    return completed(_values(kind, items, agents, rng), None, None)


def _values(kind: str, items: int, agents: int, rng: np.random.Generator) -> Floats:
    shape = (items, agents)
    uniform, kept = 1 - rng.random(shape), rng.random(shape) < rng.uniform(0.2, 0.9)
    match kind:
        case "ties":
            return rng.integers(0, 4, shape).astype(float)
        case "sparse":
            return uniform * kept
        case "binary":
            return kept.astype(float)
        case "identical":
            return np.ones(shape) * (uniform[:, :1] if rng.random() < 0.5 else 1)
        case "diagonal":
            return np.eye(agents)[np.arange(items) % agents]
        case "repeated":
            return uniform[rng.integers(min(items, 2), size=items)]
        case "growing":
            return uniform * kept * np.logspace(0, rng.uniform(-30, 30), items)[:, None]
        case "wide":
            return 10.0 ** rng.uniform(-_DECADES, _DECADES, shape) * kept
        case "scaled":
            return uniform * 10.0 ** rng.uniform(
                -_DECADES / 2, _DECADES / 2, rng.choice([1, agents])
            )
        case "near ties":
            near = 1 + rng.integers(0, 3, shape) * 2.0**-52
            near[-1, 0] *= 2  # a hair from balance would count as balanced, and refute a true claim
            return near
    return uniform
