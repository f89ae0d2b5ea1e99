"""Measure training from scratch, with a warm start, without each idea, and on a mix.

The part "thresholds" trains in two jobs under impartiality and ε, and plays larger games. Its
budget is steps, unless --seconds is given.
"""

import math
import statistics
import tempfile
from pathlib import Path
from typing import Any

import nashgym
from experiments.common import Experiment
from experiments.games import GAMES, RULE_GAMES
from experiments.train_agents import ANY_SIZE

ALLOCATORS = ("set-aside-greedy", "half-and-half:ratio=1", "myopic-greedy")
UNSEEN = ("proportional", "set-aside-pace", "rounded-greedy:ratio=4", "uniform")
SEEDS = (0, 1, 2)
VARIANTS: dict[str, dict[str, Any]] = {
    "the tuned recipe": {},
    "agents sorted by utility": {"env": {"sort_agents": True}},
    "no log-scale observations": {"env": {"log_observations": False}},
    "log coding, not relative": {"env": {"coding": "log"}},
    "dense rewards": {"env": {"reward": "dense"}},
    "wider noise": {"noise": [1.0, 0.1]},
    "one long round": {"round_length": 0},
    "SAC": {"algorithm": "sac"},
    "TD3": {"algorithm": "td3"},
    "DQN": {"algorithm": "dqn"},
}
# The steps of training against each.
WITH_THRESHOLDS = {"pace": 60_000_000, "rounded-greedy:ratio=4": 3_000_000}


def trained(
    allocator: Any, seed: int, options: dict[str, Any], against: tuple[str, ...] = ()
) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        result = nashgym.train(allocator, out=folder, seed=seed, jobs=1, **options)
        others = {
            name: nashgym.attack(name, adversary=Path(folder), evaluations=1).ratio
            for name in against
        }
    return others | {"ratio": result.ratio, "env": result.run.env_seconds / result.seconds}


def by_allocator(experiment: Experiment, options: dict[str, Any]) -> list[list[dict[str, float]]]:
    seeds = experiment.size(SEEDS, SEEDS[:1])
    results = experiment.map(
        trained, [(name, seed, options) for name in ALLOCATORS for seed in seeds]
    )
    return [results[first : first + len(seeds)] for first in range(0, len(results), len(seeds))]


def median(results: list[dict[str, float]], key: str = "ratio") -> float:
    return statistics.median(result[key] for result in results)


def targets(experiment: Experiment, seconds: float, warm_start: str | None) -> None:
    baselines = {
        game.allocator: game.baseline
        for game in GAMES
        if (game.constraint, game.agents, game.items) == ("balanced:ratio=1", 4, 8)
    }
    rows = [
        [
            name,
            ", ".join(f"{result['ratio']:.4f}" for result in results),
            median(results),
            f"{math.log(median(results)) / math.log(baselines[name]):.1%}",
            f"{median(results, 'env'):.0%}",
        ]
        for name, results in zip(
            ALLOCATORS,
            by_allocator(experiment, {"seconds": seconds, "warm_start": warm_start}),
            strict=True,
        )
    ]
    header = ["against", "each seed", "median", "(share of the reference's log)", "time in the env"]
    experiment.table("training-warm" if warm_start else "training-scratch", header, rows)


def ablation(experiment: Experiment, seconds: float) -> None:
    rows = [
        [name, *map(median, by_allocator(experiment, {"seconds": seconds, "recipe": recipe}))]
        for name, recipe in list(VARIANTS.items())[: experiment.size(None, 2)]
    ]
    experiment.table("training-ablation", ["variant", *ALLOCATORS], rows)


def mix(experiment: Experiment, seconds: float) -> None:
    teachers = {**{name: name for name in ALLOCATORS}, "all three": list(ALLOCATORS)}
    against = (*ALLOCATORS, *UNSEEN)
    results = experiment.map(
        trained,
        [(teacher, SEEDS[0], {"seconds": seconds}, against) for teacher in teachers.values()],
    )
    rows = [
        [f"{name} (never met)" if name in UNSEEN else name, *(result[name] for result in results)]
        for name in against
    ]
    experiment.table(
        "training-mix", ["played against", *(f"trained on {name}" for name in teachers)], rows
    )


def thresholds(experiment: Experiment, seconds: float | None, seeds: list[int]) -> None:
    rows = []
    for allocator, steps in WITH_THRESHOLDS.items():
        policy = next(policy for policy in ANY_SIZE if policy.allocators[0] == allocator)
        games = [game for game in RULE_GAMES if game.allocator == allocator]
        sizes = experiment.size(policy.sizes, "2x4")
        budget = {"seconds": seconds} if seconds else {"steps": experiment.size(steps, 1)}
        for seed in seeds:
            with tempfile.TemporaryDirectory() as out:
                run = nashgym.train(
                    allocator, policy.constraint, sizes=sizes, **budget, seed=seed, jobs=2, out=out
                )
                training = f"{run.steps:,} steps, seed {seed}"
                for game in experiment.size(games, games[-1:]):
                    found = nashgym.attack(*game.setup, adversary=out, evaluations=1)
                    share = f"{math.log(found.ratio) / math.log(game.baseline):.1%}"
                    proved = "yes" if found.verified else "no"
                    rows.append([allocator, training, game.cells[-1], found.ratio, share, proved])
                    print(*rows[-1], flush=True)
    header = ["against", "training", "N × T", "ratio", "(share of the reference's log)", "proved"]
    experiment.table("training-thresholds", header, rows)


def main() -> None:
    default_seconds = {"scratch": 300, "warm": 20, "ablation": 8, "mix": 30}
    experiment = Experiment(
        __doc__,
        part={"choices": [*default_seconds, "thresholds"], "default": "scratch"},
        seconds={"type": float},
        seeds={"type": int, "nargs": "+", "default": [1, 2], "help": "for the part thresholds"},
    )
    part = experiment.options.part
    if part == "thresholds":
        thresholds(experiment, experiment.options.seconds, experiment.options.seeds)
        return
    seconds = experiment.size(experiment.options.seconds or default_seconds[part], 0.1)
    if part in ("scratch", "warm"):
        targets(experiment, seconds, "auto" if part == "warm" else None)
    elif part == "ablation":
        ablation(experiment, seconds)
    else:
        mix(experiment, seconds)


if __name__ == "__main__":
    main()
