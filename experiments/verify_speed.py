"""Measure what `verify` and one evaluation of a search cost as instances grow."""

import time
from pathlib import Path

import nashgym
from experiments.common import Experiment

AGENTS_PER_SECOND = 200  # a brief search will do, as only the check of its find is timed


def measure(name: str, instance: nashgym.Instance, allocator: str) -> list[object]:
    nashgym.replay(instance, allocator)  # loads the kernels
    began = time.perf_counter()
    nashgym.replay(instance, allocator)
    replayed = time.perf_counter()
    check = nashgym.verify(instance, allocator)
    seconds = time.perf_counter() - replayed
    each = (replayed - began) / instance.values.size
    size = f"{instance.agents} × {instance.items:,}"
    passed = "yes" if check.passed else "no"
    return [name, size, allocator, f"{each * 1e9:.0f} ns", f"{seconds:.1f} s", passed]


def main() -> None:
    experiment = Experiment(__doc__, data={"type": Path, "help": "a MovieLens folder"})
    rule = "set-aside-greedy"
    cases = []
    for agents in experiment.size((32, 64, 256, 700), (4,)):
        found = nashgym.attack(
            rule, agents=agents, items=2 * agents, seconds=agents / AGENTS_PER_SECOND
        )
        cases.append(("a find", found.instance, rule))
    if experiment.options.data:
        ratings = nashgym.load(experiment.options.data)
        cases += [("MovieLens", ratings, allocator) for allocator in (rule, "pace")]
    header = ["instance", "N × T", "allocator", "replay, a value", "verify", "passed"]
    experiment.table("verify-speed", header, [measure(*case) for case in cases])


if __name__ == "__main__":
    main()
