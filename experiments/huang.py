"""Huang's algorithms as the balance λ and the impartiality μ grow, at 4 agents × 8 items."""

import nashgym
from experiments.common import Experiment
from nashgym.report.style import count_scale, new_figure, ratio_scale, series, tidy

PANELS = {
    "balanced": ("half-and-half", "balance λ"),
    "impartial": ("rounded-greedy", "impartiality μ"),
}


def measure(kind: str, ratio: int, evaluations: int) -> list[float | None]:
    rule, constraint = PANELS[kind][0], f"{kind}:ratio={ratio}"
    found = [
        nashgym.attack(spec, constraint, evaluations=evaluations).ratio
        for spec in (f"{rule}:ratio={ratio}", rule, "myopic-greedy")
    ]
    try:
        forced = nashgym.attack(f"{rule}:ratio={ratio}", constraint, adversary="staircase").ratio
    except nashgym.InputError:  # not even two steps fit
        forced = None
    return [ratio, *found, forced]


def main() -> None:
    experiment = Experiment(__doc__)
    ratios, evaluations = experiment.size(((1, 4, 16, 128, 1024, 8192), 60_000), ((1, 16), 100))
    figure = new_figure(10, 3.8)
    for axes, (kind, (rule, parameter)) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
        rows = experiment.map(measure, [(kind, ratio, evaluations) for ratio in ratios])
        names = [
            f"{rule}, told {parameter[-1]}",
            f"{rule}, guessing",
            "myopic-greedy",
            "staircase against the first",
        ]
        experiment.table(f"huang-{kind}", [parameter[-1], *names], rows)
        for index, name in enumerate(names):
            axes.plot(
                ratios,
                [row[1 + index] or float("nan") for row in rows],
                ":" if index == 3 else "-",
                **series(index),
                label=name,
            )
        tidy(
            axes,
            xlabel=parameter,
            ylabel="worst ratio found",
            title=f"{kind.capitalize()} instances",
        )
        ratio_scale(axes)
        count_scale(axes, list(ratios))
        axes.legend(
            frameon=False, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2
        )
    experiment.figure("huang", figure)


if __name__ == "__main__":
    main()
