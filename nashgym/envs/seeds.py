"""One generator for each env of a batch, seeded as a single env with that seed would be."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from nashgym.core.errors import brief, require, whole_number


def seed_from(rngs: list[np.random.Generator]) -> int:
    """Return a seed that depends on all these generators, without drawing from them."""
    next_words = [int(copy.deepcopy(rng.bit_generator).random_raw()) for rng in rngs]
    return int(np.random.SeedSequence(next_words).generate_state(1)[0])


def reseeded(rngs: list[np.random.Generator], seeds: Any) -> list[np.random.Generator]:
    """A whole number seeds env i with that plus i. An env whose seed is None keeps its stream."""
    if seeds is None:
        return rngs
    if not isinstance(seeds, Sequence | np.ndarray):
        first = whole_number("seed", seeds, 0)
        seeds = range(first, first + len(rngs))
    require(len(seeds) == len(rngs), f"{len(rngs)} envs take as many seeds, not {brief(seeds)}")
    return [
        rng if seed is None else np.random.default_rng(whole_number("seed", seed, 0))
        for rng, seed in zip(rngs, seeds, strict=True)
    ]
