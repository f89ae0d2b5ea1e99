"""PACE's envy tends to 1 + 2 ln(1/ε), and its ratio at ε = 1 to (N!)^(1/N)."""

import math

import nashgym
from experiments.common import Experiment
from nashgym.report.style import count_scale, new_figure, series, tidy


def envy(epsilon: float, rungs: int) -> float:
    ladder = f"envy-ladder:epsilon={epsilon},rungs={rungs},base=2000"
    return nashgym.attack("pace", adversary=ladder, objective="envy").ratio


def ratio(agents: int, items: int) -> float:
    return nashgym.attack("pace", agents=agents, items=items, adversary="elimination").ratio


def main() -> None:
    experiment = Experiment(__doc__)
    rungs, lengths = experiment.size(
        ((1, 2, 5, 15, 50), (30, 300, 3000, 30_000, 200_000)), ((1,), (30, 300))
    )
    figure = new_figure(10, 3.6)
    panels = [
        ("greedy-envy", envy, "ε", (0.5, 0.2, 0.05), lambda e: 1 - 2 * math.log(e), rungs, "rungs"),
        (
            "greedy-ratio",
            ratio,
            "N",
            (2, 3, 4),
            lambda n: math.factorial(n) ** (1 / n),
            lengths,
            "items",
        ),
    ]
    left, right = figure.subplots(1, 2)
    for axes, (name, measure, symbol, settings, limit, sizes, unit) in zip(
        (left, right), panels, strict=True
    ):
        rows = []
        for index, setting in enumerate(settings):
            found = experiment.map(measure, [(setting, size) for size in sizes])
            rows.append([f"{setting:g}", *found, limit(setting)])
            axes.plot(sizes, found, **series(index), label=f"{symbol} = {setting:g}")
            axes.axhline(limit(setting), color=series(index)["color"], linestyle="--", linewidth=1)
        experiment.table(name, [symbol, *(f"{size:,} {unit}" for size in sizes), "limit"], rows)
        count_scale(axes, list(sizes))
        axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3)
    tidy(
        left,
        title=r"PACE against envy-ladder; dashed: $1 + 2\ln(1/\varepsilon)$",
        xlabel="rungs",
        ylabel="envy",
    )
    tidy(
        right,
        title="PACE against elimination; dashed: $(N!)^{1/N}$",
        xlabel="items",
        ylabel="Nash welfare ratio",
    )
    experiment.figure("greedy", figure)


if __name__ == "__main__":
    main()
