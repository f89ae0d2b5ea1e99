"""Bringing an allocator's own randomness under a seed. Only for use inside a sandbox."""

import pickle
import random
from typing import Any

import numpy as np

from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Floats
from nashgym.game.referee import play_instance
from nashgym.game.user_players import seeded_globals
from nashgym.instance import Instance
from nashgym.user_code import objects_kept_by

_KEPT: list[Any] = []


def capture_entropy(entrant: Entrant) -> None:
    """Make unseeded generators, and those that the rule keeps around, follow `np.random.seed`."""
    make_generator, seed_globally = np.random.default_rng, np.random.seed
    kinds = np.random.Generator | np.random.RandomState | random.Random
    _KEPT[:] = [kept for kept in objects_kept_by(entrant.source) if isinstance(kept, kinds)]
    _KEPT[:] = [kept for kept in _KEPT if not isinstance(kept, random.SystemRandom)]

    def draw() -> int:
        return int(np.random.randint(2**31))  # noqa: NPY002

    def seed_all(seed: Any = None) -> None:
        seed_globally(seed)
        for generator in _KEPT:
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(draw()).state
            else:
                generator.seed(draw())

    def seeded_generator(seed: Any = None) -> np.random.Generator:
        return make_generator(draw() if seed is None else seed)

    vars(np.random).update(default_rng=seeded_generator, seed=seed_all)


def shares_of(entrant: Entrant, instance: Instance, seed: int) -> Floats:
    with seeded_globals(seed):
        return play_instance(entrant, instance, seed).shares[0]


def draws_on(entrant: Entrant, instance: Instance, seed: int) -> bool:
    """Whether playing the instance moves any generator that a seed reaches."""

    def states() -> bytes:
        return pickle.dumps([rng, random.getstate(), np.random.get_state(), _KEPT])  # noqa: NPY002

    rng = np.random.default_rng(seed)
    with seeded_globals(seed):
        before = states()
        play_instance(entrant, instance, rng)
        return states() != before
