"""Measure how close search comes to each finite guarantee, over games of several sizes."""

import nashgym
from experiments.common import Experiment

SIZES = ((2, 2), (2, 32), (4, 8), (4, 128), (16, 32), (16, 256), (64, 128))

# The source of the bound, the allocator, a constraint under which it applies, and the objective.
HUNTS = [
    ("Banerjee et al. 2022, §3", "uniform", "balanced:ratio=1", "nash"),
    ("Banerjee et al. 2022, Thm 5", "proportional", "balanced:ratio=1", "nash"),
    ("Banerjee et al. 2022, Thm 1, doubled", "set-aside-greedy", "balanced:ratio=1", "nash"),
    (
        "Banerjee et al. 2022, Thm 1, doubled",
        "set-aside-greedy",
        "predicted:over=4,under=4",
        "nash",
    ),
    ("Azar et al. 2010, Thm 1", "myopic-greedy", "non-extreme:epsilon=1", "utility-ratio"),
    ("Azar et al. 2010, Thm 1", "myopic-greedy", "non-extreme:epsilon=0.001", "utility-ratio"),
    ("Huang et al. 2023, Eq 10", "myopic-greedy", "impartial:ratio=4,binary=true", "nash"),
    ("Huang et al. 2023, Thm 5", "half-and-half:ratio=1", "balanced:ratio=1", "nash"),
    ("Huang et al. 2023, Thm 5", "half-and-half:ratio=16", "balanced:ratio=16", "nash"),
    ("Huang et al. 2023, Thm 7", "half-and-half", "balanced:ratio=2", "nash"),
    (
        "Yang et al. 2024a, Thm 3.5",
        "seeded-pace",
        "non-extreme:epsilon=0.001",
        "utility-ratio:seed=1",
    ),
]


def closest(hunt: tuple[str, ...], sizes: list[tuple[int, int]], seconds: float) -> list[object]:
    source, allocator, constraint, objective = hunt
    rows = []
    for agents, items in sizes:
        found = nashgym.attack(
            allocator, constraint, agents, items, objective=objective, seconds=seconds
        )
        rows += [
            (found.ratio / bound.value, f"{agents} × {items}", found.ratio, bound.value)
            for bound in found.replay.bounds
            if bound.guarantee.source.startswith(source)
        ]
    part, *row = max(rows)
    return [source, allocator, constraint, *row, f"{part:.0%}"]


def main() -> None:
    experiment = Experiment(__doc__)
    sizes = experiment.size(SIZES, SIZES[:1])
    seconds = experiment.size(2.5, 0.05)
    rows = experiment.map(closest, [(hunt, sizes, seconds) for hunt in HUNTS])
    header = ["bound", "allocator", "constraint", "closest at", "ratio", "its bound", "part"]
    experiment.table("tightness", header, rows)


if __name__ == "__main__":
    main()
