"""Search for a small counterexample to Theorem 1 of Banerjee et al. as printed.

It starts cold, and then merges items and searches on for as long as the ratio stays above the
bound. --publish stores the result in the library.
"""

import numpy as np

import nashgym
from experiments.common import Experiment
from nashgym.files import RECORDS

RULE = "set-aside-greedy"
NAME = "printed-bound-counterexample"
MERGES_PER_ROUND = 4  # few enough that a short search wins back what they cost


def merged(values: np.ndarray) -> np.ndarray:
    """Merge the two neighbouring items whose merging costs the least ratio."""

    def merged_at(item: int) -> np.ndarray:
        return np.add.reduceat(values, np.delete(np.arange(len(values)), item))

    return max(map(merged_at, range(1, len(values))), key=lambda v: nashgym.replay(v, RULE).ratio)


def refutes(found: nashgym.Attack) -> bool:
    return found.verified and any(bound.refuted for bound in found.replay.bounds)


def main() -> None:
    experiment = Experiment(__doc__)
    agents, items = experiment.size((20, 280), (2, 2))
    cold_seconds = experiment.size(40, 0.2)
    seconds = experiment.size(10, 0.05)
    rows = []
    best = None
    found = nashgym.attack(RULE, agents=agents, items=items, seconds=cold_seconds)
    while True:
        rows.append([found.instance.items, found.ratio, "yes" if refutes(found) else "no"])
        if not refutes(found):
            break
        best = found
        shorter = found.instance.values
        for _ in range(MERGES_PER_ROUND):
            shorter = merged(shorter)
        found = nashgym.attack(RULE, start=nashgym.Instance(shorter), seconds=seconds)
    experiment.table("counterexample", ["items", "ratio", "above ln 40 = 3.6889"], rows)
    if best and experiment.options.publish:
        best.save(RECORDS / f"{NAME}.json", overwrite=True)


if __name__ == "__main__":
    main()
