"""Noticing a rule's random draws, and handling the generators that it keeps between episodes."""

import contextlib
import os
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from types import FrameType
from typing import Any

import numpy as np

from nashgym.allocators.base import Setting
from nashgym.usercode.lookup import objects_kept_by
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import global_states, restore_globals


@dataclass
class Draws:
    """What a play drew from.

    Attributes:
        seeded: a generator that the play's seed reaches.
        unseeded: the system's entropy, a new `random.Random`, or a generator that the rule keeps.
        watched: False if another profiler was running, so that the first two of those went unseen.
    """

    seeded: bool = False
    unseeded: bool = False
    watched: bool = True

    def __bool__(self) -> bool:
        return self.seeded or self.unseeded

    @property
    def may_escape_the_seed(self) -> bool:
        return self.unseeded or not self.watched


@contextlib.contextmanager
def noting_draws(rule: Rule, rng: np.random.Generator) -> Iterator[Draws]:
    """Yield a record of the block's draws, which is complete when the block ends."""
    draws = Draws(watched=sys.getprofile() is None)
    kept = _generators_of(rule)

    def states() -> tuple[bytes, bytes]:
        reached = rng, global_states()  # `rng` also counts its spawns
        return pickle.dumps(reached), pickle.dumps(list(map(_state_of, kept)))

    def watch(frame: FrameType, event: str, called: Any) -> None:
        # NumPy's unseeded generators, `secrets` and `SystemRandom` all end in `os.urandom`.
        if event == "c_call" and (called is os.urandom or frame.f_code is seeding_code):
            draws.unseeded = True
            sys.setprofile(None)

    seeding_code = random.Random.seed.__code__
    reached_before, kept_before = states()
    if draws.watched:
        sys.setprofile(watch)
    try:
        yield draws
    finally:
        if draws.watched:
            sys.setprofile(None)
    reached_after, kept_after = states()
    draws.seeded = reached_after != reached_before
    draws.unseeded |= kept_after != kept_before


def seed_kept_generators(rule: Rule, seed: int) -> None:
    """Seed the generators that the rule keeps. This lasts, so it is only for a worker."""
    for number, generator in enumerate(_generators_of(rule)):
        own_seed = int(np.random.SeedSequence([seed, number]).generate_state(1)[0])
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(own_seed).state
        elif hasattr(generator, "manual_seed"):
            generator.manual_seed(own_seed)
        else:
            generator.seed(own_seed)


def with_first_draws_undone(rule: Rule, rng: np.random.Generator) -> Rule:
    """Return the rule such that, in a batch of two, the second member draws as if it were alone."""

    def wrap(code: Callable[..., Any], member: int) -> Callable[..., Any]:
        generators: list[Any] = []

        def undone(first: Any, second: Any) -> Any:
            if isinstance(first, Setting):  # restoring a state would not undo a `spawn`
                first = replace(first, rng=np.random.default_rng(0))
            # Looked for at the first call, because `start` may have made some.
            generators[:] = generators or [rng, *_generators_of(rule)]
            states = list(map(_state_of, generators))
            globals_before = global_states()
            try:
                return code(first, second)
            finally:
                restore_globals(globals_before)
                for generator, state in zip(generators, states, strict=True):
                    _restore(generator, state)

        return code if member else undone

    return replace(rule, wrap=wrap)


def _generators_of(rule: Rule) -> list[Any]:
    if rule.is_deterministic:
        return []
    kinds: tuple[type, ...] = (np.random.Generator, np.random.RandomState, random.Random)
    if torch := sys.modules.get("torch"):
        kinds += (torch.Generator,)
    return [
        kept
        for kept in objects_kept_by(rule.source)
        if isinstance(kept, kinds) and not isinstance(kept, random.SystemRandom)
    ]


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
