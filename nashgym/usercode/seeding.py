"""Bringing an allocator's own randomness under a seed."""

import contextlib
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nashgym.allocators.base import Setting
from nashgym.usercode.loading import objects_kept_by
from nashgym.usercode.rules import Rule


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Make code that draws from `random` or `np.random` repeatable, and then put both back."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


def capture_entropy(rule: Rule) -> None:
    """Make unseeded generators, and those that the rule keeps around, follow `np.random.seed`.

    This changes the process for good, so it is only for a worker.
    """
    seed_globally, seed_one = np.random.seed, random.Random.seed
    kept = _generators_of(rule)

    def draw() -> int:
        return int(np.random.randint(2**31))  # noqa: NPY002

    def seed_all(seed: Any = None) -> None:
        seed_globally(seed)
        for generator in kept:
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


@contextlib.contextmanager
def noting_draws(rule: Rule, rng: np.random.Generator) -> Iterator[list[bool]]:
    """Leaves the list empty unless a generator was moved, or a new one was seeded."""
    generators, drawn = [rng, random, np.random, *_generators_of(rule)], list[bool]()

    def states() -> bytes:
        return pickle.dumps([rng, *map(_state_of, generators)])  # `rng` also counts its spawns

    def noted(source: Callable[..., Any]) -> Callable[..., Any]:
        def note(*arguments: Any, **named: Any) -> Any:
            drawn.append(True)
            return source(*arguments, **named)

        return note

    before, entropy, seed_one = states(), vars(random)["_urandom"], random.Random.seed
    vars(random)["_urandom"], random.Random.seed = noted(entropy), noted(seed_one)  # type: ignore[method-assign]
    try:
        yield drawn
    finally:
        vars(random)["_urandom"], random.Random.seed = entropy, seed_one  # type: ignore[method-assign]
    if states() != before:
        drawn.append(True)


def with_first_draws_undone(rule: Rule, rng: np.random.Generator) -> Rule:
    """In a batch of two, the second member then draws as if it were alone."""

    def wrap(code: Callable[..., Any], member: int) -> Callable[..., Any]:
        generators: list[Any] = []

        def undone(first: Any, second: Any) -> Any:
            if isinstance(first, Setting):  # restoring a state would not undo a `spawn`
                first = replace(first, rng=np.random.default_rng(0))
            # Looked for at the first call, because `start` may have made some.
            generators[:] = generators or [rng, random, np.random, *_generators_of(rule)]
            states = list(map(_state_of, generators))
            try:
                return code(first, second)
            finally:
                for generator, state in zip(generators, states, strict=True):
                    _restore(generator, state)

        return code if member else undone

    return replace(rule, wrap=wrap)


def _generators_of(rule: Rule) -> list[Any]:
    kinds = np.random.Generator | np.random.RandomState | random.Random
    found: list[Any] = [
        kept
        for kept in objects_kept_by(rule.source)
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
