"""Whether an allocator is randomised, and the traits that people assume it has."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Floats
from nashgym.errors import AllocatorError
from nashgym.instance import Instance
from nashgym.studies.stress.checks import ESTIMATE_RUNS, Examiner, shares_of
from nashgym.studies.stress.probes import probe
from nashgym.studies.stress.sandbox import Sandbox

_SAMPLES = 22
# Uniform and sparse probes, which have no ties.
_GENERIC = (0, 2, 11, 13, 22, 24)


def examiner_for(sandbox: Sandbox, examiner: Examiner, cases: list[Instance]) -> Examiner:
    """Each sample run is a new process, so state that leaks is not mistaken for randomness."""
    if sandbox.entrant.is_built_in:
        return examiner
    instances = [*(probe(number, examiner.seed) for number in range(_SAMPLES)), *cases]

    def sample(seed: int) -> list[Floats]:
        def play_all(entrant: Entrant) -> Iterator[Floats]:
            for instance in instances:
                try:
                    yield shares_of(entrant, instance, seed)
                except AllocatorError:  # the probes report it
                    yield np.zeros(1)

        return [
            shares
            for shares in sandbox.stream(play_all, patience=min(sandbox.patience, 0.5))
            if isinstance(shares, np.ndarray)
        ]

    def alike(some: list[Floats], others: list[Floats]) -> bool:
        return all(np.array_equal(a, b) for a, b in zip(some, others, strict=False))

    first = sample(examiner.seed)
    if alike(first, sample(examiner.seed + 1)):
        return examiner
    return replace(examiner, randomised=True, repeatable=alike(first, sample(examiner.seed)))


def traits(entrant: Entrant, examiner: Examiner) -> dict[str, bool]:
    """True means that no probe showed otherwise."""
    entrant = replace(entrant, runs=ESTIMATE_RUNS if examiner.randomised else 1)
    slack = 0.2 if examiner.randomised else 1e-7
    found = dict.fromkeys(("scale-free", "symmetric among agents", "nothing wasted"), True)
    for number in _GENERIC:
        instance = probe(number, examiner.seed)
        values, shares = instance.values, shares_of(entrant, instance, examiner.seed)
        scaled = shares_of(
            entrant, Instance(values * 16.0 ** np.arange(instance.agents)), examiner.seed
        )
        mirrored = shares_of(entrant, Instance(values[:, ::-1]), examiner.seed)[:, ::-1]
        used = (shares * (values > 0)).sum(axis=1)[values.any(axis=1)]
        for trait, error in zip(found, (scaled - shares, mirrored - shares, used - 1), strict=True):
            found[trait] &= bool(np.abs(error).max() <= slack)
    return found
