"""Measure how sweeps scale with workers and with cells."""

import tempfile
import time

import nashgym
from experiments.common import Experiment


def seconds_a_cell(cells: int, evaluations: int, jobs: int) -> float:
    plan = {
        "allocators": ["set-aside-greedy"],
        "seeds": list(range(cells)),
        "evaluations": evaluations,
    }
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        nashgym.sweep(plan, folder, jobs=jobs)
        return (time.perf_counter() - began) / cells


def main() -> None:
    experiment = Experiment(__doc__)
    cells = experiment.size(40, 2)
    evaluations = experiment.size(20_000, 10)
    few = experiment.size(100, 1)
    seconds_a_cell(cells=1, evaluations=10, jobs=1)  # loads the kernels
    one, two = (seconds_a_cell(cells, evaluations, jobs) for jobs in (1, 2))
    small, large = (seconds_a_cell(count, evaluations=1, jobs=2) for count in (few, 10 * few))
    rows = [
        [
            f"cells a minute, of {evaluations:,} evaluations",
            f"1 worker: {60 / one:.0f}",
            f"2 workers: {60 / two:.0f}",
            f"{one / two:.2f}",
        ],
        [
            "time for a cell of one evaluation",
            f"{few:,} cells: {1e3 * small:.1f} ms",
            f"{10 * few:,} cells: {1e3 * large:.1f} ms",
            f"{large / small:.2f}",
        ],
    ]
    experiment.table("sweep-speed", ["measure", "from", "to", "ratio"], rows)


if __name__ == "__main__":
    main()
