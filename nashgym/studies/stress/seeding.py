"""Bringing an allocator's own randomness under a seed. Only for use inside a sandbox."""

import pickle
import random
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nashgym.allocators.base import Setting
from nashgym.allocators.entrant import Entrant, Witness
from nashgym.arrays import Floats
from nashgym.game.referee import play_drawing_on, play_instance
from nashgym.game.user_players import seeded_globals
from nashgym.instance import Instance
from nashgym.user_code import objects_kept_by

_KEPT: list[Any] = []


def capture_entropy(entrant: Entrant) -> None:
    """Make unseeded generators, and those that the rule keeps around, follow `np.random.seed`."""
    seed_globally, seed_one = np.random.seed, random.Random.seed
    _KEPT[:] = _generators_of(entrant)

    def draw() -> int:
        return int(np.random.randint(2**31))  # noqa: NPY002

    def seed_all(seed: Any = None) -> None:
        seed_globally(seed)
        for generator in _KEPT:
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(draw()).state
            else:
                getattr(generator, "manual_seed", generator.seed)(draw())

    def seed_from_global(generator: random.Random, a: Any = None, version: int = 2) -> None:
        seed_one(generator, draw() if a is None else a, version)

    vars(np.random)["seed"] = seed_all
    # NumPy's unseeded generators, `secrets` and `SystemRandom` all take their entropy from here.
    vars(random)["_urandom"] = np.random.bytes
    random.Random.seed = seed_from_global  # type: ignore[method-assign, assignment]


def shares_of(entrant: Entrant, instance: Instance, seed: int) -> Floats:
    return play_instance(entrant, instance, seed).shares[0]


def draws_on(entrant: Entrant, instance: Instance, seed: int) -> bool:
    """Whether playing the instance moves any generator that a seed reaches."""
    rng = np.random.default_rng(seed)

    def states() -> bytes:
        return pickle.dumps([rng, *map(_state_of, (random, np.random, *_KEPT))])

    with seeded_globals(seed):
        before = states()
        play_drawing_on(entrant, instance, rng)
        return states() != before


@dataclass
class FirstDrawsAside:
    """A witness that undoes the first member's draws, so that the second draws as if alone."""

    entrant: Entrant
    rng: np.random.Generator

    def see(self, values: Floats, predictions: Floats, weights: Floats) -> None:
        if self._inner:
            self._inner.see(values, predictions, weights)

    def wrap(self, code: Callable[..., Any], member: int) -> Callable[..., Any]:
        watched = self._inner.wrap(code, member) if self._inner else code
        generators: list[Any] = []

        def undone(first: Any, second: Any) -> Any:
            if isinstance(first, Setting):  # restoring a state would not undo a `spawn`
                first = replace(first, rng=np.random.default_rng(0))
            # Looked for at the first call, because `start` may have made some.
            generators[:] = generators or [
                self.rng,
                random,
                np.random,
                *_generators_of(self.entrant),
            ]
            states = list(map(_state_of, generators))
            try:
                return watched(first, second)
            finally:
                for generator, state in zip(generators, states, strict=True):
                    _restore(generator, state)

        return watched if member else undone

    @property
    def _inner(self) -> Witness | None:
        return self.entrant.witness


def _generators_of(entrant: Entrant) -> list[Any]:
    kinds = np.random.Generator | np.random.RandomState | random.Random
    found: list[Any] = [
        kept
        for kept in objects_kept_by(entrant.source)
        if isinstance(kept, kinds) and not isinstance(kept, random.SystemRandom)
    ]
    if "torch" in sys.modules:
        found.append(sys.modules["torch"].default_generator)
    return found


def _state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if hasattr(generator, "getstate"):
        return generator.getstate()
    state = generator.get_state()
    return state.numpy() if hasattr(generator, "manual_seed") else state


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif hasattr(generator, "setstate"):
        generator.setstate(state)
    else:
        is_torch = hasattr(generator, "manual_seed")
        generator.set_state(sys.modules["torch"].from_numpy(state) if is_torch else state)
