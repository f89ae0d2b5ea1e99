"""Show that PACE's envy tends to 1 + 2 ln(1/ε), and its ratio at ε = 1 to (N!)^(1/N)."""

import math
from collections.abc import Callable, Mapping, Sequence

from matplotlib.axes import Axes

import nashgym
from experiments.common import Experiment
from nashgym.report.style import count_scale, new_figure, series, tidy


def envy(epsilon: float, rungs: int) -> float:
    ladder = f"envy-ladder:epsilon={epsilon},rungs={rungs},base=2000"
    return nashgym.attack("pace", adversary=ladder, objective="envy").ratio


def ratio(agents: int, items: int) -> float:
    return nashgym.attack("pace", agents=agents, items=items, adversary="elimination").ratio


def fill_panel(
    experiment: Experiment,
    axes: Axes,
    *,
    table: str,
    measure: Callable[..., float],
    symbol: str,
    limits: Mapping[float, float],
    sizes: Sequence[int],
    unit: str,
) -> None:
    """Tabulate and draw a curve over `sizes` for each setting in `limits`, beside its limit."""
    rows = []
    for index, (setting, limit) in enumerate(limits.items()):
        found = experiment.map(measure, [(setting, size) for size in sizes])
        rows.append([f"{setting:g}", *found, limit])
        axes.plot(sizes, found, **series(index), label=f"{symbol} = {setting:g}")
        axes.axhline(limit, color=series(index)["color"], linestyle="--", linewidth=1)
    experiment.table(table, [symbol, *(f"{size:,} {unit}" for size in sizes), "limit"], rows)
    count_scale(axes, list(sizes))
    axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3)


def main() -> None:
    experiment = Experiment(__doc__)
    figure = new_figure(10, 3.6)
    left, right = figure.subplots(1, 2)
    fill_panel(
        experiment,
        left,
        table="greedy-envy",
        measure=envy,
        symbol="ε",
        limits={epsilon: 1 - 2 * math.log(epsilon) for epsilon in (0.5, 0.2, 0.05)},
        sizes=experiment.size((1, 2, 5, 15, 50), (1,)),
        unit="rungs",
    )
    fill_panel(
        experiment,
        right,
        table="greedy-ratio",
        measure=ratio,
        symbol="N",
        limits={agents: math.factorial(agents) ** (1 / agents) for agents in (2, 3, 4)},
        sizes=experiment.size((30, 300, 3000, 30_000, 200_000), (30, 300)),
        unit="items",
    )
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
