"""The one detector of whether a rule is randomised, and the generators that it watches."""

import contextlib
import os
import pickle
import random
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from types import FrameType
from typing import Any

import numpy as np

from nashgym.allocators.base import Setting
from nashgym.core.arrays import Floats
from nashgym.game.referee import play_batch
from nashgym.game.runs import MANY_RUNS, SEARCH_RUNS, Runs
from nashgym.objectives.base import Play
from nashgym.usercode.lookup import objects_kept_by
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import global_states, restore_globals, seeded_globals

DOES_NOT_REPEAT = (
    "This result does not repeat with the same seed: the allocator draws from a generator that no "
    "seed reaches, or keeps state between episodes. To seed it, draw from setting.rng, or from the "
    "global generator of np.random, random, Numba or torch."
)

# The detector makes at most this many calls of a rule, on this many values: a fraction of a second.
_MOST_CALLS = 20_000
_MOST_VALUES = 2_000_000
# New processes that must agree on one run, which spares a slow rule the rest, and then on many.
_PROCESSES_FOR_ONE_RUN = 4
_PROCESSES_FOR_MANY_RUNS = 10

# Runs a job on the rule in a new process. What comes back is no array if the job failed.
Apart = Callable[[Callable[[Rule], Floats]], object]


class Randomness(Enum):
    """How far a rule was seen to leave its shares to chance."""

    NONE = auto()
    IDLE = auto()  # it draws, as for a tie that is not there, but no run gave other shares
    RANDOMISED = auto()
    UNSEEDED = auto()  # randomised, and it fails `follows_seed` even in new processes

    @property
    def is_randomised(self) -> bool:
        return self in (Randomness.RANDOMISED, Randomness.UNSEEDED)


def randomness_of(play: Play, rule: Rule, seed: int, *, needs_draw: bool = False) -> Randomness:
    """Play the instances of `play` again, under a `seed` that is not its own, and compare.

    State that leaks between episodes also gives other shares. To tell it from chance, call this in
    a process with the history that `play` had, or count only draws that are seen: `needs_draw`.
    The answer is never `UNSEEDED`, which takes `follows_seed`.
    """
    if rule.is_deterministic:
        return Randomness.NONE
    assert play.predictions is not None
    rng = np.random.default_rng(seed)
    with seeded_globals(seed):
        with _noting_draws(rule, rng) as draws:
            again = play_batch(rule, play.worth, play.predictions, play.weights, rng)
        may_have_drawn = bool(draws) or not draws.watched
        if needs_draw and not may_have_drawn:
            return Randomness.NONE
        # A draw may matter only rarely, so it calls for many runs.
        if may_have_drawn and np.allclose(again.shares, play.shares):
            runs = _affordable(play, MANY_RUNS)
            again = runs.play(rule.forgetting(), play.worth, play.predictions, play.weights, rng)
    if not np.allclose(again.shares, play.shares):
        return Randomness.RANDOMISED
    return Randomness.IDLE if draws else Randomness.NONE


def follows_seed(play: Play, rule: Rule, seed: int, runs: int = 1) -> bool:
    """Return whether one seed gives the same runs twice on the instance of `play`."""
    first = _sample_runs(play, rule, seed, runs)
    return np.array_equal(first, _sample_runs(play, rule, seed, runs))


def follows_seed_apart(play: Play, apart: Apart, seed: int) -> bool:
    """Return whether one seed gives the same runs in new processes, as it does despite a leak.

    There, the seed also reaches the generators that the rule keeps.
    """

    def sample(rule: Rule, most_runs: int) -> Floats:
        seed_kept_generators(rule, seed)
        return _sample_runs(play, rule, seed, most_runs=most_runs)

    for most_runs, processes in (
        (1, _PROCESSES_FOR_ONE_RUN),
        (MANY_RUNS, _PROCESSES_FOR_MANY_RUNS),
    ):
        seen = set()
        for _ in range(processes):
            shares = apart(partial(sample, most_runs=most_runs))
            if isinstance(shares, np.ndarray):
                seen.add(shares.tobytes())
            if len(seen) > 1:
                return False
    return True


def _sample_runs(
    play: Play, rule: Rule, seed: int, runs: int = 1, most_runs: int = MANY_RUNS
) -> Floats:
    """Return each run's shares, from enough runs on `play`'s instance to show an unseeded draw."""
    assert play.predictions is not None
    predictions = play.predictions
    rule = rule.forgetting()
    rng = np.random.default_rng(seed)

    def shares_of(runs: Runs) -> Floats:
        worth = runs.repeat(play.worth)
        return play_batch(rule, worth, runs.repeat(predictions), play.weights, rng).shares

    with seeded_globals(seed):
        with _noting_draws(rule, rng) as draws:
            first = shares_of(Runs(1))
        wanted = most_runs if draws.may_escape_the_seed else min(runs, SEARCH_RUNS)
        return np.concatenate([first, shares_of(_affordable(play, wanted))])


def _affordable(play: Play, wanted: int) -> Runs:
    batch, items, _ = play.worth.shape
    affordable = min(_MOST_CALLS // (batch * items), _MOST_VALUES // play.worth.size)
    return Runs(max(min(wanted, affordable), 1))


@dataclass
class _Draws:
    """The sources that a play drew from.

    Attributes:
        seeded: a generator that the play's seed reaches.
        unseeded: the system's entropy, a new `random.Random`, or a generator that the rule keeps.
        watched: False if another profiler was running, which hides entropy and a new `Random`.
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
def _noting_draws(rule: Rule, rng: np.random.Generator) -> Iterator[_Draws]:
    """Yield a record of the block's draws, which is complete when the block ends."""
    draws = _Draws(watched=sys.getprofile() is None)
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
