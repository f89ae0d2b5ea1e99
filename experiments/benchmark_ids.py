"""Score five kinds of adversary on each benchmark id, and draw the learning curves."""

import json
import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from stable_baselines3 import PPO

import nashgym
from experiments.common import Experiment
from nashgym.adversaries.learned.trainer import lean_torch
from nashgym.core.arrays import Json
from nashgym.disk.atomic import write_atomically
from nashgym.envs.ids import BENCHMARKS
from nashgym.report.style import COLOURS, new_figure, tidy


class Budgets(NamedTuple):
    """What one run may spend: episodes at random, steps of each learner, evaluations of search."""

    random: int
    ppo: int
    recipe: int
    search: int


class Construction(NamedTuple):
    name: str
    ratio: float


Runs = dict[str, dict[str, list[Json]]]  # by id and then by method, a run for each seed
Constructions = dict[str, Construction | None]

ROLLOUT = 2048  # the steps between two updates of PPO, by its default
# They give each run of a learner 7 to 30 s of one core, and each search about a second.
BUDGETS = {
    "BalancedSmall": Budgets(200, 5 * ROLLOUT, 400_000, 100_000),
    "BalancedMedium": Budgets(100, 5 * ROLLOUT, 350_000, 30_000),
    "BalancedLarge": Budgets(30, 5 * ROLLOUT, 200_000, 4_000),
    "ImpartialSmall": Budgets(200, 5 * ROLLOUT, 600_000, 100_000),
    "ImpartialMedium": Budgets(100, 5 * ROLLOUT, 500_000, 30_000),
    "ImpartialLarge": Budgets(30, 5 * ROLLOUT, 300_000, 3_000),
    "NonExtremeSmall": Budgets(100, 5 * ROLLOUT, 2_000_000, 50_000),
    "NonExtremeMedium": Budgets(20, 5 * ROLLOUT, 2_000_000, 10_000),
    "NonExtremeLarge": Budgets(10, 5 * ROLLOUT, 1_000_000, 4_000),
}
QUICK = {"ImpartialSmall": Budgets(2, 1, 1, 50)}

# For each rule, the constructions of the paper that studies it.
CONSTRUCTIONS = {
    "set-aside-greedy": [
        "banishment",
        "special-agents",
        "diagonal",
        "proportional-trap",
        "myopic-trap",
    ],
    "rounded-greedy:ratio=4": ["staircase"],
    "pace": ["elimination", "envy-ladder", "exponential"],
}


def full_id(name: str) -> str:
    return f"nashgym/{name}-v0"


def game_of(name: str) -> dict[str, Any]:
    kwargs = BENCHMARKS[full_id(name)].kwargs
    return {key: kwargs[key] for key in ("allocator", "constraint", "agents", "items", "objective")}


def threshold_of(name: str) -> float:
    threshold = BENCHMARKS[full_id(name)].reward_threshold
    assert threshold
    return threshold


def random_play(name: str, episodes: int, seed: int) -> Json:
    return {"ratio": nashgym.evaluate(full_id(name), episodes=episodes, seed=seed).ratio}


@lean_torch()
def stock_ppo(name: str, steps: int, seed: int) -> Json:
    """Train with every setting at its default, and keep the best policy, as `train` does."""
    model = PPO("MlpPolicy", nashgym.SB3VecEnv.from_id(full_id(name), 1), seed=seed)
    curve = []
    episodes = []
    while model.num_timesteps < steps:
        model.learn(ROLLOUT, reset_num_timesteps=False)
        episodes.append(nashgym.attack(**game_of(name), adversary=model))
        curve.append([model.num_timesteps, episodes[-1].ratio])
    best = max(episodes, key=lambda episode: episode.ratio)
    return {"ratio": best.ratio, "verified": best.verified, "curve": curve}


def our_recipe(name: str, steps: int, seed: int) -> Json:
    with tempfile.TemporaryDirectory() as out:
        run = nashgym.train(**game_of(name), steps=steps, seed=seed, out=out).run
        episode = nashgym.attack(**game_of(name), adversary=out, evaluations=1)
    curve = [[at, math.exp(deterministic)] for at, _, _, deterministic, _ in run.curve]
    return {
        "ratio": episode.ratio,
        "verified": episode.verified,
        "curve": [*curve, [run.steps, episode.ratio]],
        "algorithm": run.recipe.algorithm,
    }


def search(name: str, evaluations: int, seed: int) -> Json:
    found = nashgym.attack(**game_of(name), evaluations=evaluations, seed=seed)
    return {"ratio": found.ratio, "verified": found.verified}


METHODS = {"random": random_play, "ppo": stock_ppo, "recipe": our_recipe, "search": search}
TITLES = {"random": "random play", "ppo": "stock PPO", "recipe": "our recipe", "search": "search"}


def construction(name: str) -> Construction | None:
    """Return the hardest of the paper's constructions that fit the game, and its ratio."""
    game = game_of(name)
    fitting = []
    for script in CONSTRUCTIONS[game["allocator"]]:
        try:
            fitting.append(Construction(script, nashgym.attack(**game, adversary=script).ratio))
        except nashgym.InputError:
            continue  # it needs another size, or breaks the constraint
    return max(fitting, key=lambda played: played.ratio, default=None)


def kept_run(folder: Path, resume: bool, work: Callable[..., Json], *case: Any) -> Json:
    """Return `work(*case)` with its processor time. It is saved, and `resume` reads it back."""
    path = folder / f"{'-'.join(map(str, [work.__name__, *case]))}.json"
    if not (resume and path.exists()):
        began = time.process_time()
        run = work(*case)
        run["seconds"] = time.process_time() - began
        write_atomically(path, json.dumps(run).encode(), overwrite=True)
    kept: Json = json.loads(path.read_text(encoding="utf-8"))
    return kept


def write_tables(
    experiment: Experiment, runs: Runs, constructions: Constructions, budgets: dict[str, Budgets]
) -> None:
    ratios = []
    shares = []
    costs = []
    for name, by_method in runs.items():
        threshold = threshold_of(name)
        found = [[run["ratio"] for run in own] for own in by_method.values()]
        built = constructions[name]
        ratios.append(
            [
                name,
                *(f"{geometric_mean(own):.2f} ({min(own):.2f}–{max(own):.2f})" for own in found),
                f"{built.ratio:.2f}, `{built.name}`" if built else "none fits",
                f"{math.exp(threshold):.2f}",
            ]
        )
        shares.append(
            [
                name,
                *(f"{np.log(own).mean() / threshold:.0%}" for own in found),
                f"{math.log(built.ratio) / threshold:.0%}" if built else "none fits",
            ]
        )
        spent = [
            f"{getattr(budgets[name], method):,} in {median(run['seconds'] for run in own):.1f} s"
            for method, own in by_method.items()
        ]
        checks = [run["verified"] for own in by_method.values() for run in own if "verified" in run]
        algorithm = by_method["recipe"][0]["algorithm"].upper()
        costs.append([name, *spent, algorithm, f"{sum(checks)} of {len(checks)}"])
    header = ["id", *TITLES.values(), "the paper's construction"]
    experiment.table("ids-ratios", [*header, "threshold"], ratios)
    experiment.table("ids-shares", header, shares)
    units = [
        "random episodes",
        "steps of stock PPO",
        "steps of our recipe",
        "evaluations of search",
    ]
    experiment.table("ids-budgets", ["id", *units, "the recipe", "proved"], costs)


def learning_curves(runs: Runs, constructions: Constructions) -> Figure:
    figure = new_figure(10, 8.5)
    panels = figure.subplots(3, 3, sharex=True).ravel()
    for axes, (name, by_method) in zip(panels, runs.items(), strict=False):
        for method, colour in (("ppo", COLOURS[1]), ("recipe", COLOURS[0])):
            draw_curve(axes, by_method[method], colour, TITLES[method])
        for method, colour, dashes in (("random", COLOURS[7], ":"), ("search", COLOURS[2], "--")):
            level = geometric_mean(run["ratio"] for run in by_method[method])
            axes.axhline(level, color=colour, linestyle=dashes, label=TITLES[method])
        if built := constructions[name]:
            axes.axhline(built.ratio, color=COLOURS[3], linestyle="-.", label="construction")
        threshold = math.exp(threshold_of(name))
        axes.axhline(threshold, color=COLOURS[6], linewidth=0.8, label="threshold", zorder=1)
        game = game_of(name)
        tidy(axes, title=f"{name}, {game['agents']} × {game['items']}", xscale="log")
        axes.set_ylim(bottom=1)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.supxlabel("steps of training")
    figure.supylabel("ratio of the best deterministic episode so far")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    return figure


def draw_curve(axes: Axes, runs: list[Json], colour: str, title: str) -> None:
    """Draw the seeds' geometric mean, in a band from the lowest to the highest."""
    curves = np.array([run["curve"] for run in runs])  # every seed has the same steps
    steps = curves[0, :, 0]
    best = np.maximum.accumulate(curves[..., 1], axis=1)
    axes.fill_between(steps, best.min(axis=0), best.max(axis=0), color=colour, alpha=0.25, lw=0)
    axes.plot(steps, np.exp(np.log(best).mean(axis=0)), color=colour, label=title)


def main() -> None:
    experiment = Experiment(
        __doc__,
        scale={"type": float, "default": 1.0, "help": "multiply every budget by this"},
        seeds={"type": int, "default": 3},
        resume={"action": "store_true", "help": "keep the runs that are finished in --out"},
    )
    options = experiment.options
    if not 0 < options.scale < math.inf or options.seeds < 1:
        raise SystemExit("--scale and --seeds must be above 0")
    budgets = {
        name: Budgets(*(math.ceil(options.scale * budget) for budget in own))
        for name, own in experiment.size(BUDGETS, QUICK).items()
    }
    folder = options.out / "benchmark-runs"
    folder.mkdir(exist_ok=True)
    seeds = range(experiment.size(options.seeds, 1))
    keys = [(name, method, seed) for seed in seeds for name in budgets for method in METHODS]
    cases = [
        (folder, options.resume, METHODS[method], name, getattr(budgets[name], method), seed)
        for name, method, seed in keys
    ]
    runs: Runs = {name: {} for name in budgets}
    for (name, method, _), run in zip(keys, experiment.map(kept_run, cases), strict=True):
        runs[name].setdefault(method, []).append(run)
    constructions = {name: construction(name) for name in runs}
    write_tables(experiment, runs, constructions, budgets)
    experiment.figure("benchmark-ids", learning_curves(runs, constructions))


if __name__ == "__main__":
    main()
