"""Each claim of the five papers beside what nashgym measures."""

import math
from typing import Any

import nashgym
from experiments.common import Experiment
from nashgym import streams

LN = math.log


def root(n: int) -> float:
    return math.factorial(n) ** (1 / n)


# Source, what is measured, the relation and value that the paper predicts, the arguments of attack.
CLAIMS: list[tuple[str, str, str, float | None, dict[str, Any]]] = [
    (
        "Azar et al. 2010, Thm 1",
        "myopic-greedy",
        "≤",
        1 + LN(4 * 8 * 10),
        {"constraint": "non-extreme:epsilon=0.1", "objective": "utility-ratio"},
    ),
    (
        "Azar et al. 2010, App A",
        "myopic-greedy",
        "≥",
        root(8) / 2,
        {"adversary": "doubling", "agents": 8},
    ),
    ("Banerjee et al. 2022, §3", "uniform", "=", 4.0, {"adversary": "diagonal"}),
    (
        "Banerjee et al. 2022, Ex 1",
        "proportional",
        "=",
        2.0,
        {"adversary": "proportional-trap", "agents": 9},
    ),
    (
        "Banerjee et al. 2022, §7.3",
        "myopic-greedy",
        "Ω(N)",
        None,
        {"adversary": "myopic-trap", "agents": 8},
    ),
    (
        "Banerjee et al. 2022, Thm 1 as printed",
        "set-aside-greedy",
        "≤",
        LN(4),
        {"agents": 2, "items": 32},
    ),
    (
        "Banerjee et al. 2022, Thm 2",
        "set-aside-greedy",
        "≥",
        3 / 2 + 1 / 6,
        {"adversary": "special-agents", "objective": "maxmin"},
    ),
    (
        "Banerjee et al. 2022, Thm 3",
        "set-aside-greedy",
        "grows",
        None,
        {"adversary": "banishment:month=2", "agents": 256},
    ),
    (
        "Banerjee et al. 2022, Thm 3",
        "set-aside-greedy",
        "grows",
        None,
        {"adversary": "banishment:month=8", "agents": 256},
    ),
    (
        "Huang et al. 2023, Thm 5",
        "half-and-half:ratio=4",
        "≤",
        4 * LN(4 * 16 * 64),
        {"constraint": "balanced:ratio=4"},
    ),
    (
        "Huang et al. 2023, Eq 10",
        "myopic-greedy",
        "≤",
        math.e * (1 + LN(4)) * 4 / root(4),
        {"constraint": "impartial:ratio=4,binary=true"},
    ),
    (
        "Huang et al. 2023, Thm 14",
        "rounded-greedy:ratio=4",
        "O(log² μ)",
        None,
        {"constraint": "impartial:ratio=4"},
    ),
    (
        "Huang et al. 2023, Lemma 17",
        "myopic-greedy",
        "≥",
        3 / 4 * root(4),
        {"adversary": "staircase"},
    ),
    (
        "Yang et al. 2024a, Lemma 1",
        "pace",
        "Ω(T)",
        None,
        {"adversary": "exponential", "items": 100, "objective": "envy"},
    ),
    (
        "Yang et al. 2024a, Thm 3.1, 3.2",
        "pace",
        "→",
        1 + 2 * LN(10),
        {"adversary": "envy-ladder", "objective": "envy"},
    ),
    (
        "Yang et al. 2024a, Thm 3.3, 3.4",
        "pace",
        "→",
        root(3),
        {"adversary": "elimination", "items": 30_000},
    ),
    (
        "Yang et al. 2024a, Thm 3.5",
        "seeded-pace",
        "≤",
        7 + 2 * LN(2 * 8),
        {"constraint": "non-extreme:epsilon=0.001", "objective": "utility-ratio:seed=1"},
    ),
    (
        "Yang et al. 2024a, Thm 4.2, as T → ∞",
        "constrained-pace:low=0.0001",
        "≤",
        (1 + 2 * LN(10)) / 0.25,
        {"constraint": "non-extreme:epsilon=0.1,demand=0.25", "agents": 2, "items": 32},
    ),
    (
        "Yang et al. 2024a, Ex 3",
        "constrained-pace",
        "starves",
        None,
        {"adversary": "projection-trap"},
    ),
]


def measure(
    source: str,
    allocator: str,
    relation: str,
    value: float | None,
    game: dict[str, Any],
    evaluations: int,
) -> list[object]:
    found = nashgym.attack(allocator, **game, evaluations=evaluations)
    origin, instance = found.instance.origin, found.instance
    against = game.get("adversary", f"search under {origin.constraint}")
    predicted = relation if value is None else f"{relation} {value:.4f}"
    size = f"{instance.agents} × {instance.items:,}"
    return [source, allocator, against, size, origin.objective, predicted, found.ratio]


def main() -> None:
    experiment = Experiment(__doc__)
    evaluations = experiment.size(200_000, 50)
    rows = experiment.map(
        measure, [(*claim, evaluations) for claim in CLAIMS[: experiment.size(None, 7)]]
    )
    stream = streams.iid(streams.specialist_types(4), evaluations)
    for allocator, predicted in (("pace", "→ 1"), ("set-aside-greedy", "stays above 1")):
        found = nashgym.replay(stream, allocator).ratio
        rows.append(
            [
                "Yang et al. 2024a, Ex 1",
                allocator,
                "i.i.d. specialists",
                f"4 × {stream.items:,}",
                "nash",
                predicted,
                found,
            ]
        )
    experiment.table(
        "claims",
        ["source", "allocator", "against", "N × T", "objective", "predicted", "measured"],
        rows,
    )


if __name__ == "__main__":
    main()
