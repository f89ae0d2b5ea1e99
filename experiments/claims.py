"""Set each claim of the five papers beside what nashgym measures."""

import math
from typing import Any, NamedTuple

import nashgym
from experiments.common import Experiment
from nashgym import streams


def factorial_root(n: int) -> float:
    return math.factorial(n) ** (1 / n)


class Claim(NamedTuple):
    """A paper predicts that the ratio stands in `relation` to `value` in a game."""

    source: str
    allocator: str
    relation: str
    value: float | None
    game: dict[str, Any]  # the arguments of `attack`


CLAIMS = [
    Claim(
        source="Azar et al. 2010, Thm 1",
        allocator="myopic-greedy",
        relation="≤",
        value=1 + math.log(4 * 8 * 10),
        game={"constraint": "non-extreme:epsilon=0.1", "objective": "utility-ratio"},
    ),
    Claim(
        source="Azar et al. 2010, App A",
        allocator="myopic-greedy",
        relation="≥",
        value=factorial_root(8) / 2,
        game={"adversary": "doubling", "agents": 8},
    ),
    Claim(
        source="Banerjee et al. 2022, §3",
        allocator="uniform",
        relation="=",
        value=4.0,
        game={"adversary": "diagonal"},
    ),
    Claim(
        source="Banerjee et al. 2022, Ex 1",
        allocator="proportional",
        relation="=",
        value=2.0,
        game={"adversary": "proportional-trap", "agents": 9},
    ),
    Claim(
        source="Banerjee et al. 2022, §7.3",
        allocator="myopic-greedy",
        relation="Ω(N)",
        value=None,
        game={"adversary": "myopic-trap", "agents": 8},
    ),
    Claim(
        source="Banerjee et al. 2022, Thm 1 as printed",
        allocator="set-aside-greedy",
        relation="≤",
        value=math.log(4),
        game={"agents": 2, "items": 32},
    ),
    Claim(
        source="Banerjee et al. 2022, Thm 2",
        allocator="set-aside-greedy",
        relation="≥",
        value=3 / 2 + 1 / 6,
        game={"adversary": "special-agents", "objective": "maxmin"},
    ),
    Claim(
        source="Banerjee et al. 2022, Thm 3",
        allocator="set-aside-greedy",
        relation="grows",
        value=None,
        game={"adversary": "banishment:month=2", "agents": 256},
    ),
    Claim(
        source="Banerjee et al. 2022, Thm 3",
        allocator="set-aside-greedy",
        relation="grows",
        value=None,
        game={"adversary": "banishment:month=8", "agents": 256},
    ),
    Claim(
        source="Huang et al. 2023, Thm 5",
        allocator="half-and-half:ratio=4",
        relation="≤",
        value=4 * math.log(4 * 16 * 64),
        game={"constraint": "balanced:ratio=4"},
    ),
    Claim(
        source="Huang et al. 2023, Eq 10",
        allocator="myopic-greedy",
        relation="≤",
        value=math.e * (1 + math.log(4)) * 4 / factorial_root(4),
        game={"constraint": "impartial:ratio=4,binary=true"},
    ),
    Claim(
        source="Huang et al. 2023, Thm 14",
        allocator="rounded-greedy:ratio=4",
        relation="O(log² μ)",
        value=None,
        game={"constraint": "impartial:ratio=4"},
    ),
    Claim(
        source="Huang et al. 2023, Lemma 17",
        allocator="myopic-greedy",
        relation="≥",
        value=3 / 4 * factorial_root(4),
        game={"adversary": "staircase"},
    ),
    Claim(
        source="Yang et al. 2024a, Lemma 1",
        allocator="pace",
        relation="Ω(T)",
        value=None,
        game={"adversary": "exponential", "items": 100, "objective": "envy"},
    ),
    Claim(
        source="Yang et al. 2024a, Thm 3.1, 3.2",
        allocator="pace",
        relation="→",
        value=1 + 2 * math.log(10),
        game={"adversary": "envy-ladder", "objective": "envy"},
    ),
    Claim(
        source="Yang et al. 2024a, Thm 3.3, 3.4",
        allocator="pace",
        relation="→",
        value=factorial_root(3),
        game={"adversary": "elimination", "items": 30_000},
    ),
    Claim(
        source="Yang et al. 2024a, Thm 3.5",
        allocator="seeded-pace",
        relation="≤",
        value=7 + 2 * math.log(2 * 8),
        game={"constraint": "non-extreme:epsilon=0.001", "objective": "utility-ratio:seed=1"},
    ),
    Claim(
        source="Yang et al. 2024a, Thm 4.2, as T → ∞",
        allocator="constrained-pace:low=0.0001",
        relation="≤",
        value=(1 + 2 * math.log(10)) / 0.25,
        game={"constraint": "non-extreme:epsilon=0.1,demand=0.25", "agents": 2, "items": 32},
    ),
    Claim(
        source="Yang et al. 2024a, Ex 3",
        allocator="constrained-pace",
        relation="starves",
        value=None,
        game={"adversary": "projection-trap"},
    ),
]


def measure(claim: Claim, evaluations: int) -> list[object]:
    found = nashgym.attack(claim.allocator, **claim.game, evaluations=evaluations)
    instance = found.instance
    against = claim.game.get("adversary", f"search under {instance.origin.constraint}")
    predicted = claim.relation if claim.value is None else f"{claim.relation} {claim.value:.4f}"
    size = f"{instance.agents} × {instance.items:,}"
    objective = instance.origin.objective
    return [claim.source, claim.allocator, against, size, objective, predicted, found.ratio]


def main() -> None:
    experiment = Experiment(__doc__)
    evaluations = experiment.size(200_000, 50)
    claims = experiment.size(CLAIMS, CLAIMS[:7])
    rows = experiment.map(measure, [(claim, evaluations) for claim in claims])
    stream = streams.iid(streams.specialist_types(4), items=experiment.size(200_000, 50))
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
