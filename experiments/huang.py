"""Attack Huang's algorithms as the balance λ and the impartiality μ grow, at 4 × 8."""

import nashgym
from experiments.common import Experiment, carried_up
from nashgym.report.style import count_scale, new_figure, ratio_scale, series, tidy

PANELS = {
    "balanced": ("half-and-half", "balance λ"),
    "impartial": ("rounded-greedy", "impartiality μ"),
}


def search(spec: str, kind: str, ratios: list[int], evaluations: int) -> list[float]:
    return carried_up(
        {"allocator": spec.format(r), "constraint": f"{kind}:ratio={r}", "evaluations": evaluations}
        for r in ratios
    )


def staircase(spec: str, constraint: str) -> float | None:
    try:
        return nashgym.attack(spec, constraint, adversary="staircase").ratio
    except nashgym.InputError:  # not even two steps fit
        return None


def main() -> None:
    experiment = Experiment(__doc__)
    ratios = experiment.size((1, 4, 16, 128, 1024, 8192), (1, 16))
    evaluations = experiment.size(200_000, 100)
    figure = new_figure(10, 3.8)
    for axes, (kind, (rule, parameter)) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
        symbol = parameter[-1]
        told = rule + ":ratio={}"
        specs = told, rule, "myopic-greedy"
        columns = experiment.map(search, [(spec, kind, ratios, evaluations) for spec in specs])
        columns.append([staircase(told.format(r), f"{kind}:ratio={r}") for r in ratios])
        rows = list(zip(ratios, *columns, strict=True))
        names = [
            f"{rule}, told {symbol}",
            f"{rule}, guessing",
            "myopic-greedy",
            "staircase against the first",
        ]
        experiment.table(f"huang-{kind}", [symbol, *names], rows)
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
