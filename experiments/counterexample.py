"""The smallest counterexample that search finds to Theorem 1 of Banerjee et al. as printed.

It starts cold, and then merges items and searches on for as long as the ratio stays above the
bound. --publish stores the result in the library.
"""

import numpy as np

import nashgym
from experiments.common import Experiment
from nashgym.files import RECORDS

RULE, NAME = "set-aside-greedy", "printed-bound-counterexample"


def merged(values: np.ndarray) -> np.ndarray:
    """With the two neighbouring items merged that cost the least ratio."""

    def at(item: int) -> np.ndarray:
        return np.add.reduceat(values, np.delete(np.arange(len(values)), item))

    return max(map(at, range(1, len(values))), key=lambda v: nashgym.replay(v, RULE).ratio)


def refutes(found: nashgym.Attack) -> bool:
    return found.verified and any(bound.refuted for bound in found.replay.bounds)


def main() -> None:
    experiment = Experiment(__doc__)
    (agents, items), seconds = experiment.size(((20, 280), 10), ((2, 2), 0.05))
    rows, best = [], None
    found = nashgym.attack(RULE, agents=agents, items=items, seconds=4 * seconds)
    while True:
        rows.append([found.instance.items, found.ratio, "yes" if refutes(found) else "no"])
        if not refutes(found):
            break
        best, shorter = found, found.instance.values
        for _ in range(4):
            shorter = merged(shorter)
        found = nashgym.attack(RULE, start=nashgym.Instance(shorter), seconds=seconds)
    experiment.table("counterexample", ["items", "ratio", "above ln 40 = 3.6889"], rows)
    if best and experiment.options.publish:
        best.save(RECORDS / f"{NAME}.json", overwrite=True)


if __name__ == "__main__":
    main()
