"""Attack each allocator across p."""

import numpy as np

import nashgym
from experiments.common import Experiment
from nashgym.report.style import mark_unbounded, new_figure, ratio_scale, series, tidy

UNBOUNDED = 1e6  # beyond this ratio, only the range of floats held the search back
RULES = (
    "outlook",
    "power-proportional:power=2",
    "proportional",
    "set-aside-greedy",
    "half-and-half:ratio=1",
    "myopic-greedy",
    "p-greedy",
    "uniform",
)


def worst(rule: str, p: float, evaluations: int) -> float:
    spec = f"p-greedy:p={p}" if rule == "p-greedy" else rule
    return nashgym.attack(spec, objective=f"p-mean:p={p}", evaluations=evaluations).ratio


def main() -> None:
    experiment = Experiment(__doc__)
    evaluations = experiment.size(100_000, 50)
    powers = experiment.size((-8, -4, -2, -1, -0.5, 0, 0.5, 1), (0, 1))
    found = experiment.map(worst, [(rule, p, evaluations) for rule in RULES for p in powers])
    figure = new_figure(7.5, 4.8)
    axes = figure.subplots()
    places = np.arange(len(powers))
    for index, ratios in enumerate(np.reshape(found, (len(RULES), -1))):
        name = "p-greedy, at the same $p$" if RULES[index] == "p-greedy" else RULES[index]
        is_bounded = ratios < UNBOUNDED
        axes.plot(places, np.where(is_bounded, ratios, np.nan), **series(index), label=name)
        mark_unbounded(axes, places[~is_bounded].tolist(), series(index)["color"])
    axes.set_xticks(places, [f"{p:g}" for p in powers])
    xlabel = "$p$ (max-min is to the left, Nash at 0 and utilitarian at 1)"
    axes.set_title("4 agents × 8 items, equal totals", pad=22)
    tidy(axes, xlabel=xlabel, ylabel="worst ratio found")
    ratio_scale(axes)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    experiment.figure("p-mean", figure)


if __name__ == "__main__":
    main()
