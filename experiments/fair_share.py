"""Reproduce what Gkatzelis, Psomas and Tan show of `power-proportional`, from cold starts."""

from typing import Any

import nashgym
from experiments.common import Experiment

GAME: dict[str, Any] = {"agents": 2, "items": 4}
UTILITARIAN = "p-mean:p=1"
# By the power: the part of the utilitarian optimum that is kept (arXiv 2009.12405).
PUBLISHED: dict[float, str] = {1: "0.828", 2: "0.894"}
POWERS = (1, 2, 2.02, 3, 10)
STARTS = (1, 5, 10)


def attack(power: float, evaluations: int) -> list[object]:
    rule = f"power-proportional:power={power}"
    welfare = nashgym.attack(rule, objective=UTILITARIAN, evaluations=evaluations, **GAME)
    fairness = nashgym.attack(rule, objective="fair-share", evaluations=evaluations, **GAME)
    return [
        f"{power:g}",
        PUBLISHED.get(power),
        f"{1 / welfare.ratio:.5f}",
        f"{fairness.ratio:.6f}",
    ]


def harden(start: float, required: str | None, seed: int, evaluations: int) -> list[object]:
    tuned = nashgym.harden(
        f"power-proportional:power={start}",
        tune={"power": (1, 10)},
        objective=UTILITARIAN,
        require=required,
        evaluations=evaluations,
        seed=seed,
        **GAME,
    )
    assert tuned.after
    return [
        required,
        f"{start:g}",
        f"{tuned.parameters['power']:g}",
        f"{1 / tuned.after.ratio:.3f}",
    ]


def main() -> None:
    experiment = Experiment(__doc__)
    rows = experiment.map(attack, [(power, experiment.size(100_000, 50)) for power in POWERS])
    header = ["power", "published part", "least part found", "worst `fair-share` found"]
    experiment.table("fair-share-attacks", header, rows)

    evaluations = experiment.size(300_000, 50)
    runs = [(1, None), *((start, "fair-share") for start in experiment.size(STARTS, STARTS[:1]))]
    rows = experiment.map(harden, [(*run, seed, evaluations) for seed, run in enumerate(runs)])
    header = ["required", "starting power", "tuned power", "least part found"]
    experiment.table("fair-share-hardening", header, rows)


if __name__ == "__main__":
    main()
