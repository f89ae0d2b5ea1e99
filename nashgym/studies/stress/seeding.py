"""Bringing an allocator's own randomness under a seed. Only for use inside a sandbox."""

import inspect
import random
import sys
from typing import Any

import numpy as np

from nashgym.allocators.entrant import Entrant


def capture_entropy(entrant: Entrant) -> None:
    """Make unseeded generators, and those that the rule keeps around, follow `np.random.seed`."""
    make_generator, seed_globally = np.random.default_rng, np.random.seed
    kept = [] if entrant.is_built_in else _kept_generators(entrant.source)

    def draw() -> int:
        return int(np.random.randint(2**31))  # noqa: NPY002

    def seed_all(seed: Any = None) -> None:
        seed_globally(seed)
        for generator in kept:
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(draw()).state
            else:
                generator.seed(draw())

    patches = {
        "default_rng": lambda seed=None: make_generator(draw() if seed is None else seed),
        "seed": seed_all,
    }
    vars(np.random).update(patches)


def _kept_generators(source: Any) -> list[Any]:
    holders = [source, sys.modules.get(getattr(source, "__module__", ""))]
    found = [value for holder in holders for value in getattr(holder, "__dict__", {}).values()]
    if inspect.isfunction(source):
        found += [*(source.__defaults__ or ()), *inspect.getclosurevars(source).nonlocals.values()]
    return [
        value
        for value in found
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random)
    ]
