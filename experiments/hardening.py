"""Tune Set-Aside Greedy's two parameters against the adversary, and then attack it afresh."""

import nashgym
from experiments.common import Experiment

RANGES = {"reserve": (0, 0.9), "prior": (0.05, 2)}
FRESH_SEED = 77  # any seed that the tuning did not use


def measure(agents: int, tuning_seconds: float, attack_seconds: float) -> list[object]:
    game = "balanced:ratio=1", agents, 2 * agents
    tuned = nashgym.harden("set-aside-greedy", *game, tune=RANGES, seconds=tuning_seconds)
    fresh = nashgym.attack(tuned.allocator, *game, seconds=attack_seconds, seed=FRESH_SEED)
    return [
        f"{agents} × {2 * agents}",
        tuned.before.ratio,
        tuned.allocator,
        tuned.after.ratio,
        fresh.ratio,
    ]


def main() -> None:
    experiment = Experiment(__doc__)
    counts = experiment.size((4, 8), (2,))
    tuning_seconds = experiment.size(120, 0.3)
    attack_seconds = experiment.size(60, 0.05)
    rows = experiment.map(measure, [(agents, tuning_seconds, attack_seconds) for agents in counts])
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
