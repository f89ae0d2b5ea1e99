"""Set `outlook` beside the floor and the published rules, and measure its cost on easy input.

The parts: "growth" (the worst ratios from 2 to 64 agents), "attack" (long attacks on it and on its
plain form), "weaknesses" (wrong predictions and many agents), and "easy" (--data adds MovieLens).
"""

import math
import statistics
from pathlib import Path

import numpy as np

import nashgym
from experiments.common import Experiment, growth_by_agents
from nashgym import streams
from nashgym.report.style import FLOOR_LINE, count_scale, new_figure, ratio_scale, series, tidy
from nashgym.results.floor import floor_text

PLAIN = "outlook:hope=1,adapt=0,reserve=0"
PUBLISHED = ("set-aside-greedy", "half-and-half:ratio=1", "proportional", "myopic-greedy")
STREAMS = ("iid", "markov", "blockwise", "corrupted", "periodic")


def worst(rule: str, constraint: str | None, agents: int, items: int, seconds: float) -> float:
    return nashgym.attack(rule, constraint, agents, items, seconds=seconds).ratio


def growth(experiment: Experiment) -> None:
    agents = experiment.size([2, 4, 8, 16, 32, 64], [2, 3])
    seconds = experiment.size(40, 0.1)
    long_seconds = experiment.size(160, 0.4)
    # The rules that look best get the longest attack.
    leading = ("outlook", "power-proportional:power=2")
    rules = (*leading, *PUBLISHED)
    cases = [(rule, agents, long_seconds if rule in leading else seconds) for rule in rules]
    curves = experiment.map(growth_by_agents, cases)
    floors = [point.floor for point in curves[0].points]
    columns = [[point.ratio for point in each.points] for each in curves]
    rows = zip(agents, map(floor_text, floors), *columns, strict=True)
    experiment.table("outlook-growth", ["N", "floor", *rules], rows)
    figure = new_figure(8, 4.6)
    axes = figure.subplots()
    for index, (rule, ratios) in enumerate(zip(rules, columns, strict=True)):
        axes.plot(agents, ratios, **series(index), label=rule, linewidth=1.2 if index else 2.5)
    axes.plot(agents, floors, **FLOOR_LINE)
    title = "Equal totals, exact predictions and $2N$ items"
    tidy(axes, title=title, xlabel="agents $N$", ylabel="worst ratio found", ylim=(1, 8))
    count_scale(axes, agents)
    ratio_scale(axes)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    experiment.figure("outlook", figure)


def attack(experiment: Experiment) -> None:
    sizes = experiment.size([(4, 12), (8, 16), (16, 32), (32, 64), (64, 128)], [(2, 3)])
    seconds = experiment.size(60, 0.1)
    rules = ("outlook", PLAIN)
    cases = [(rule, None, *size, seconds) for rule in rules for size in sizes]
    found = iter(experiment.map(worst, cases))
    rows = [[rule, *(next(found) for _ in sizes)] for rule in rules]
    experiment.table("outlook-attack", ["allocator", *(f"{n} × {t}" for n, t in sizes)], rows)


def weaknesses(experiment: Experiment) -> None:
    rules = ("outlook", PLAIN, "set-aside-greedy")
    seconds = experiment.size(3, 0.05)
    errors = [f"predicted:{side}={factor}" for side in ("over", "under") for factor in (2, 16)]
    games = [(error, 4, 8, seconds) for error in errors]
    games += experiment.size([(None, 256, 512, 100)], [])
    found = iter(experiment.map(worst, [(rule, *game) for game in games for rule in rules]))
    rows = [
        [constraint or "balanced:ratio=1", f"{agents} × {items}", *(next(found) for _ in rules)]
        for constraint, agents, items, _ in games
    ]
    experiment.table("outlook-weaknesses", ["constraint", "N × T", *rules], rows)


def easy(experiment: Experiment) -> None:
    seeds = range(experiment.size(5, 1))
    items = experiment.size(2000, 20)
    inputs = {
        name: [
            getattr(streams, name)(streams.uniform_types(8, seed=seed), items, seed=seed)
            for seed in seeds
        ]
        for name in STREAMS
    }
    if experiment.options.data:
        inputs["MovieLens"] = [nashgym.load(experiment.options.data)]
    rng = np.random.default_rng(0)
    for name in [name for name in ("iid", "MovieLens") if name in inputs]:
        for factor in (1.1, 2, 10):
            inputs[f"{name}, predictions off by up to {factor}"] = [
                each.replace(predictions=each.totals * factor ** rng.uniform(-1, 1, each.agents))
                for each in inputs[name]
            ]
    rules = ("outlook", "set-aside-greedy", "myopic-greedy", "pace")
    rows = [
        [name, *(mean_ratio(rule, instances) for rule in rules)]
        for name, instances in inputs.items()
    ]
    experiment.table("outlook-easy", ["input", *rules], rows)


def mean_ratio(rule: str, instances: list[nashgym.Instance]) -> float:
    return math.exp(statistics.mean(nashgym.replay(each, rule).log_ratio for each in instances))


PARTS = {"growth": growth, "attack": attack, "weaknesses": weaknesses, "easy": easy}


def main() -> None:
    experiment = Experiment(
        __doc__,
        part={"choices": list(PARTS), "action": "append", "help": "by default, all"},
        data={"type": Path, "help": "a folder with MovieLens ml-latest-small"},
    )
    for part in experiment.options.part or PARTS:
        PARTS[part](experiment)


if __name__ == "__main__":
    main()
