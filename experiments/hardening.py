"""Set-Aside Greedy's two parameters, tuned against the adversary and then attacked afresh."""

import nashgym
from experiments.common import Experiment

RANGES = {"reserve": (0, 0.9), "prior": (0.05, 2)}


def measure(agents: int, tuning: float, attacking: float) -> list[object]:
    game = "balanced:ratio=1", agents, 2 * agents
    tuned = nashgym.harden("set-aside-greedy", *game, tune=RANGES, seconds=tuning)
    fresh = nashgym.attack(tuned.allocator, *game, seconds=attacking, seed=77)
    return [
        f"{agents} × {2 * agents}",
        tuned.before.ratio,
        tuned.allocator,
        tuned.after.ratio,
        fresh.ratio,
    ]


def main() -> None:
    experiment = Experiment(__doc__)
    rows = experiment.map(measure, experiment.size([(4, 120, 60), (8, 120, 60)], [(2, 0.3, 0.05)]))
    header = [
        "N × T",
        "the paper's parameters",
        "tuned",
        "harden's own fresh attack",
        "a separate 60 s attack",
    ]
    experiment.table("hardening", header, rows)


if __name__ == "__main__":
    main()
