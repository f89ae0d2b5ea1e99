"""Compare a policy with the best single instance found, when the allocator is drawn and hidden."""

import math
import tempfile
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import ttest_1samp

import nashgym
from experiments.benchmark_ids import kept_run
from experiments.common import Experiment
from nashgym.core.arrays import Json

GAME: dict[str, Any] = {"constraint": "balanced:ratio=1", "agents": 8, "items": 16}
# The coding `room` does not fit itself to the rule, so only the replies tell of the draw.
RECIPE = {
    "algorithm": "es",
    "envs": 48,
    "layers": [3],
    "noise": [0.5, 0.1],
    "round_length": 0,
    "env": {"coding": "room", "observations": "per-agent"},
}
SEEDS = range(1, 6)  # the recipe and the lists were chosen with seed 0
OWN_EVALUATIONS = 30_000  # of the search against one known rule


class Draw(NamedTuple):
    """A list of rules, and budgets that give search about the time of training, or more."""

    rules: tuple[str, ...]
    steps: int
    evaluations: int


DRAWS = {
    "two": Draw(("uniform", "proportional"), 800_000, 300_000),
    "three": Draw(("uniform", "proportional", "myopic-greedy"), 1_000_000, 250_000),
}


def trained_policy(draw: str, steps: int, seed: int) -> Json:
    """Return the ratio of the policy's one episode against each rule, after the exact check."""
    rules = DRAWS[draw].rules
    with tempfile.TemporaryDirectory() as out:
        nashgym.train(rules, **GAME, recipe=RECIPE, steps=steps, seed=seed, out=out)
        episodes = [nashgym.attack(rule, **GAME, adversary=out, evaluations=1) for rule in rules]
    return {
        "ratios": [episode.ratio for episode in episodes],
        "verified": all(episode.verified for episode in episodes),
    }


def single_instance(draw: str, evaluations: int, seed: int) -> Json:
    found: Any = nashgym.attack(DRAWS[draw].rules, **GAME, evaluations=evaluations, seed=seed)
    return {"ratios": list(found.by_allocator), "verified": found.verified}


def own_worst(rule: str, evaluations: int) -> float:
    return nashgym.attack(rule, **GAME, evaluations=evaluations).ratio


def with_interval(ratios: list[float]) -> str:
    """Return the geometric mean and its 95% interval, by Student's t on the logarithms."""
    mean = geometric_mean(ratios)
    if math.isclose(min(ratios), max(ratios), rel_tol=1e-6):
        return f"{mean:.3f} in every seed"
    low, high = np.exp(ttest_1samp(np.log(ratios), 0).confidence_interval())
    return f"{mean:.3f} ({low:.3f} to {high:.3f})"


def main() -> None:
    experiment = Experiment(
        __doc__,
        scale={"type": float, "default": 1.0, "help": "multiply every budget by this"},
        resume={"action": "store_true", "help": "keep the runs that are finished in --out"},
    )
    options = experiment.options
    if not 0 < options.scale < math.inf:
        raise SystemExit("--scale must be above 0")
    scale = experiment.size(options.scale, 0.001)
    seeds = experiment.size(SEEDS, SEEDS[:2])
    folder = options.out / "hidden-runs"
    folder.mkdir(exist_ok=True)
    means = []
    details = []
    for name in experiment.size(DRAWS, ["two"]):
        draw = DRAWS[name]
        title = ", ".join(draw.rules)
        by_seed = []
        for player, work, budget, unit in (
            ("policy", trained_policy, math.ceil(scale * draw.steps), "steps"),
            ("instance", single_instance, math.ceil(scale * draw.evaluations), "evaluations"),
        ):
            cases = [(folder, options.resume, work, name, budget, seed) for seed in seeds]
            runs = experiment.map(kept_run, cases)
            by_seed.append([geometric_mean(run["ratios"]) for run in runs])
            by_rule = zip(*(run["ratios"] for run in runs), strict=True)
            details.append(
                [
                    title,
                    player,
                    f"{budget:,} {unit}",
                    f"{median(run['seconds'] for run in runs):.1f} s",
                    ", ".join(f"{geometric_mean(ratios):.3f}" for ratios in by_rule),
                    ", ".join(f"{ratio:.3f}" for ratio in by_seed[-1]),
                    f"{sum(run['verified'] for run in runs)} of {len(runs)}",
                ]
            )
        policy, instance = by_seed
        gains = [first / second for first, second in zip(policy, instance, strict=True)]
        told = [own_worst(rule, math.ceil(scale * OWN_EVALUATIONS)) for rule in draw.rules]
        means.append(
            [title, *map(with_interval, (policy, instance, gains)), f"{geometric_mean(told):.3f}"]
        )
    header = ["drawn from", "policy", "single instance", "policy over instance", "told the draw"]
    experiment.table("hidden-means", header, means)
    header = ["drawn from", "player", "budget", "time", "against each rule", "each seed", "proved"]
    experiment.table("hidden-runs", header, details)


if __name__ == "__main__":
    main()
