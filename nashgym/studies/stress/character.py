"""Whether an allocator is randomised or remembers, and the traits that people assume it has."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Floats
from nashgym.errors import AllocatorError
from nashgym.instance import Instance
from nashgym.studies.stress.checks import Examiner, leak_between
from nashgym.studies.stress.fault import Fault
from nashgym.studies.stress.probes import KINDS, of_kind
from nashgym.studies.stress.sandbox import Sandbox
from nashgym.studies.stress.seeding import shares_of

ESTIMATE_RUNS = 256

_SAMPLING_SECONDS = 2.0
_SAMPLING_PATIENCE = 0.5
_TRIES = 10


def acquaint(sandbox: Sandbox, examiner: Examiner, cases: list[Instance]) -> Fault | None:
    """Tell `examiner` whether the allocator is randomised, and return a leak if the order matters.

    Each sample is a new process, so state that leaks is not mistaken for randomness.
    """
    rng = np.random.default_rng(examiner.seed)
    instances = [
        *cases,
        *(of_kind(kind, *size, rng) for size in ((4, 2), (8, 4)) for kind in KINDS),
    ]
    in_order = list(range(len(instances)))

    def sample(seed: int, order: list[int]) -> dict[int, Floats]:
        def play_all(entrant: Entrant) -> Iterator[tuple[int, Floats]]:
            for number in order:
                try:
                    yield number, shares_of(entrant, instances[number], seed)
                except AllocatorError:  # the probes report it
                    continue

        deadline, patience = (
            time.monotonic() + _SAMPLING_SECONDS,
            min(sandbox.patience, _SAMPLING_PATIENCE),
        )
        return dict(
            pair
            for pair in sandbox.stream(play_all, deadline, patience)
            if not isinstance(pair, Fault)
        )

    def differs(other: dict[int, Floats]) -> bool:
        return any(
            not np.array_equal(first[number], other[number]) for number in first.keys() & other
        )

    first = sample(examiner.seed, in_order)
    if differs(sample(examiner.seed + 1, in_order)):
        examiner.randomised = True
        examiner.repeatable = not differs(sample(examiner.seed, in_order))
    backwards = sample(examiner.seed, in_order[::-1]) if examiner.repeatable else {}
    how = "played after other episodes"
    leaks = (
        leak_between(first[n], backwards[n], how, sandbox.entrant, instances[n])
        for n in sorted(first.keys() & backwards)
    )
    return next(filter(None, leaks), None)


def is_unseeded_on(sandbox: Sandbox, instance: Instance, seed: int) -> bool:
    """Whether new processes with one seed play it differently, which no leak would explain."""
    plays = [sandbox.call(partial(shares_of, instance=instance, seed=seed)) for _ in range(_TRIES)]
    return len({play.tobytes() for play in plays if not isinstance(play, Fault)}) > 1


def traits(entrant: Entrant, examiner: Examiner) -> dict[str, bool]:
    """True means that no probe showed otherwise. The probes have no ties."""
    entrant = replace(entrant, runs=ESTIMATE_RUNS if examiner.randomised else 1)
    slack, seed = 0.2 if examiner.randomised else 1e-7, examiner.seed
    found = dict.fromkeys(("scale-free", "symmetric among agents", "nothing wasted"), True)
    rng = np.random.default_rng(seed)
    for kind, items, agents in (
        ("uniform", 6, 3),
        ("sparse", 6, 3),
        ("uniform", 3, 2),
        ("sparse", 8, 4),
    ):
        instance = of_kind(kind, items, agents, rng)
        values, shares = instance.values, shares_of(entrant, instance, seed)
        scaled = shares_of(entrant, Instance(values * 16.0 ** np.arange(agents)), seed)
        mirrored = shares_of(entrant, Instance(values[:, ::-1]), seed)[:, ::-1]
        used = (shares * (values > 0)).sum(axis=1)[values.any(axis=1)]
        for trait, error in zip(found, (scaled - shares, mirrored - shares, used - 1), strict=True):
            found[trait] &= bool(np.abs(error).max() <= slack)
    return found
