"""Ordinary, degenerate and extreme legal inputs, the plainest first."""

import itertools
from collections.abc import Iterator

import numpy as np

from nashgym.arrays import Floats
from nashgym.instance import Instance
from nashgym.studies.stress.fault import completed

_KINDS = (
    "uniform",
    "ties",
    "sparse",
    "binary",
    "identical",
    "diagonal",
    "repeated",
    "growing",
    "wide",
    "scaled",
    "near ties",
)
_FIRST_SIZES = ((6, 3), (8, 4), (3, 2), (1, 2), (1, 1), (4, 1), (2, 6), (40, 5), (12, 20), (300, 3))
_LONG_SIZES = ((1200, 4), (5, 130), (130, 70), (12_000, 2))
_DECADES = 100


def probe(number: int, seed: int) -> Instance:
    rng = np.random.default_rng([seed, number])
    round_, kind = divmod(number, len(_KINDS))
    if round_ < len(_FIRST_SIZES):
        return completed(_values(_KINDS[kind], *_FIRST_SIZES[round_], rng), None, None)
    late = number - len(_KINDS) * len(_FIRST_SIZES)
    items, agents = int(2 ** rng.uniform(0, 6)), int(2 ** rng.uniform(1, 3.7))
    if late < 2 * len(_LONG_SIZES):
        (items, agents), kind = _LONG_SIZES[late // 2], late % 2
    instance = completed(_values(_KINDS[kind], items, agents, rng), None, None)
    if rng.random() < 0.2:
        instance = instance.replace(weights=rng.integers(1, 6, agents))
    if rng.random() < 0.2:
        instance = instance.replace(predictions=instance.totals * 10 ** rng.uniform(-2, 2, agents))
    return instance


def probes(seed: int, first: int = 0) -> Iterator[tuple[int, Instance]]:
    return ((number, probe(number, seed)) for number in itertools.count(first))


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
            return 1 + rng.integers(0, 3, shape) * 2.0**-52
    return uniform
