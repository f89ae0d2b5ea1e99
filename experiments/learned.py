"""Measure the allocator `learned`, the formula that imitates it, and `learn` itself.

The parts: "attack" (their worst ratios beside outlook and the floor), "beyond" (larger games, wrong
predictions and easy input), "picture" (how they split an item), and "learn" (training from cold).
"""

from pathlib import Path
from typing import Any

import numpy as np

import nashgym
from experiments.common import Experiment
from experiments.outlook import mean_ratio
from nashgym import streams
from nashgym.report.style import new_figure, series, tidy
from nashgym.results.floor import floor_text

SIZES = [(4, 12), (8, 16), (8, 128), (16, 32), (32, 64), (64, 128)]
LEARNED_GAMES = ("balanced:ratio=1", "predicted:over=2,under=2")


class Formula(nashgym.Allocator):
    """Agent i gets max(0, λ·v - (√N / 2)·(u + rest / N)), with λ such that the shares sum to 1."""

    def start(self, setting: nashgym.Setting) -> None:
        self.totals = setting.predictions
        self.rest = 1 + 0 * self.totals
        self.agents = setting.agents

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        value = values / self.totals
        self.rest = np.maximum(self.rest - value, 0)
        outlook = utilities / self.totals + self.rest / self.agents
        # Water-filling gives weight·λ - base/value, and an agent without value gets nothing.
        weights = np.where(value > 0, value, 1)
        return nashgym.water_fill(value, value * outlook * np.sqrt(self.agents) / 2, weights)


RULES = {"learned": "learned", "the formula": Formula, "outlook": "outlook"}


def worst(rule: Any, constraint: str | None, agents: int, items: int, seconds: float) -> float:
    return nashgym.attack(rule, constraint, agents, items, seconds=seconds).ratio


def on_all_cores(experiment: Experiment, rule: Any, *size: int) -> list[nashgym.Attack]:
    """Return three attacks of a minute, each with its own seed."""
    options = {"seconds": experiment.size(60, 0.1), "jobs": experiment.options.jobs}
    seeds = range(experiment.size(3, 1))
    return [nashgym.attack(rule, None, *size, seed=seed, **options) for seed in seeds]


def attack(experiment: Experiment) -> None:
    sizes = experiment.size(SIZES, SIZES[:1])
    attacks = [on_all_cores(experiment, "learned", *size) for size in sizes]
    others = ("outlook", "the formula")
    cases = [
        (RULES[name], None, *size, experiment.size(60, 0.1)) for name in others for size in sizes
    ]
    ratios = iter(experiment.map(worst, cases))
    rows = [
        *([name, *(next(ratios) for _ in sizes)] for name in others),
        ["learned, the worst of the seeds", *(max(x.ratio for x in each) for each in attacks)],
        ["learned, the least of the seeds", *(min(x.ratio for x in each) for each in attacks)],
        ["the floor", *(floor_text(each[0].floor) for each in attacks)],
    ]
    experiment.table(
        "learned-attack", ["worst ratio found", *(f"{n} × {t}" for n, t in sizes)], rows
    )


def beyond(experiment: Experiment) -> None:
    rules = ("learned", "outlook", "set-aside-greedy")
    short, long = experiment.size((3, 20), (0.05, 0.05))
    games = [(f"predicted:{side}=2", 4, 8, short) for side in ("over", "under")]
    games += experiment.size([(None, 8, 1024, long), (None, 256, 512, long)], [])
    found = iter(experiment.map(worst, [(rule, *game) for game in games for rule in rules]))
    rows = [
        [constraint or "balanced:ratio=1", f"{agents} × {items}", *(next(found) for _ in rules)]
        for constraint, agents, items, _ in games
    ]
    items = experiment.size(2000, 20)
    easy = [streams.iid(streams.uniform_types(8, seed=seed), items, seed=seed) for seed in range(5)]
    rows.append(
        ["iid input, no adversary", f"8 × {items}", *(mean_ratio(rule, easy) for rule in rules)]
    )
    experiment.table("learned-beyond", ["game", "N × T", *rules], rows)


def first_agents_share(rule: Any, had: float, value: float, others: float) -> float:
    """Return its share of an item among 8 agents, after one that it alone valued at `had`."""
    values = np.zeros((3, 8))
    values[0, 0] = had
    values[1] = [value, *[others] * 7]
    values[2] = 1 - values.sum(axis=0)
    return float(nashgym.replay(values, rule).shares[1, 0])


def picture(experiment: Experiment) -> None:
    points = experiment.size(61, 3)
    factors = np.linspace(0.5, 2, points)
    earlier = np.linspace(0, 0.2, points)
    relative = "its value over each other agent's"
    panels = [
        ("A large first item, worth 0.3", relative, factors, [(0, 0.3 * x, 0.3) for x in factors]),
        (
            "A small first item, worth 0.01",
            relative,
            factors,
            [(0, x / 100, 0.01) for x in factors],
        ),
        (
            "An item worth 0.1 to all",
            "the utility that it alone has",
            earlier,
            [(x, 0.1, 0.1) for x in earlier],
        ),
    ]
    figure = new_figure(10, 3.6)
    for axes, (title, xlabel, xs, cases) in zip(figure.subplots(1, 3), panels, strict=True):
        for index, (name, rule) in enumerate(RULES.items()):
            shares = [first_agents_share(rule, *case) for case in cases]
            style = {"color": series(index)["color"], "linestyle": ("-", "--", ":")[index]}
            axes.plot(xs, shares, **style, linewidth=2, label=name)
        tidy(axes, title=title, xlabel=xlabel)
    figure.axes[0].set_ylabel("one agent's share, of 8 agents")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    experiment.figure("learned", figure)


def train(constraint: str, agents: int, items: int, seconds: float, out: Path) -> nashgym.Learning:
    return nashgym.learn(
        constraint, agents, items, seconds=seconds, jobs=1, out=out, overwrite=True
    )


def learn(experiment: Experiment) -> None:
    size = experiment.size((8, 16), (2, 2))
    cases = [
        (constraint, *size, experiment.size(600, 0.5), experiment.options.out / f"learned-{number}")
        for number, constraint in enumerate(LEARNED_GAMES)
    ]
    runs = experiment.map(train, cases)
    rivals = ("outlook", "set-aside-greedy")
    rows = []
    for run in runs:
        (closing,) = run.sizes
        found = max(each.ratio for each in on_all_cores(experiment, run.folder, *size))
        others = [closing.rivals[rival] for rival in rivals]
        rows.append([run.game.constraint, found, closing.ratio, *others, floor_text(closing.floor)])
    header = [
        "constraint",
        "the rule, by three attacks",
        "its closing figure",
        *rivals,
        "the floor",
    ]
    experiment.table("learn", header, rows)


PARTS = {"attack": attack, "beyond": beyond, "picture": picture, "learn": learn}


def main() -> None:
    experiment = Experiment(
        __doc__, part={"choices": list(PARTS), "action": "append", "help": "by default, all"}
    )
    for part in experiment.options.part or PARTS:
        PARTS[part](experiment)


if __name__ == "__main__":
    main()
