"""Naive rules beside Set-Aside Greedy as N grows, and Set-Aside Greedy as predictions worsen."""

import math

import nashgym
from experiments.common import Experiment
from nashgym.report.style import count_scale, new_figure, ratio_scale, series, tidy

TRAPS = {"myopic-greedy": "myopic-trap", "uniform": "diagonal", "proportional": "proportional-trap"}


def by_agents(agents: int, evaluations: int) -> list[float]:
    trapped = [nashgym.attack(rule, agents=agents, adversary=trap) for rule, trap in TRAPS.items()]
    found = nashgym.attack(
        "set-aside-greedy", agents=agents, items=2 * agents, evaluations=evaluations
    )
    return [agents, *(each.ratio for each in trapped), found.ratio, math.log(2 * agents)]


def by_error(factor: int, evaluations: int) -> list[float]:
    over, under = (
        nashgym.attack(
            "set-aside-greedy", f"predicted:{side}={factor}", evaluations=evaluations
        ).ratio
        for side in ("over", "under")
    )
    return [factor, over, factor * math.log(8), under, math.log(8 * factor)]


def main() -> None:
    experiment = Experiment(__doc__)
    evaluations = experiment.size(300_000, 300)
    sizes = experiment.map(
        by_agents, [(n, evaluations) for n in experiment.size((2, 3, 4, 6, 8, 12), (2, 3))]
    )
    errors = experiment.map(
        by_error, [(f, evaluations) for f in experiment.size((1, 2, 4, 16, 64, 256), (1, 4))]
    )
    rules = [*TRAPS, "set-aside-greedy"]
    experiment.table("banerjee-agents", ["N", *rules, "ln 2N"], sizes)
    experiment.table(
        "banerjee-errors",
        ["factor", "over-predicted", "c ln 2N", "under-predicted", "ln 2N + ln d"],
        errors,
    )

    figure = new_figure(10, 3.8)
    left, right = figure.subplots(1, 2)
    agents, *ratios, printed = zip(*sizes, strict=True)
    for index, (rule, column) in enumerate(zip(rules, ratios, strict=True)):
        left.plot(agents, column, **series(index), label=rule)
    left.plot(agents, printed, "--", color=series(3)["color"], label=r"$\ln 2N$ (Thm 1 as printed)")
    tidy(left, title="Exact predictions", xlabel="agents $N$", ylabel="worst ratio found")
    factors, over, over_bound, under, under_bound = zip(*errors, strict=True)
    for index, (found, bound, name, formula) in enumerate(
        [
            (over, over_bound, "over-predicted by up to $c$", r"$c\,\ln 2N$"),
            (under, under_bound, "under-predicted by up to $d$", r"$\ln 2N + \ln d$"),
        ]
    ):
        right.plot(factors, found, **series(index), label=name)
        right.plot(factors, bound, "--", color=series(index)["color"], label=formula)
    tidy(right, title="Set-Aside Greedy, 4 agents × 8 items", xlabel="error factor", ylim=(1, 12))
    for axes, ticks in ((left, agents), (right, factors)):
        count_scale(axes, list(ticks))
        ratio_scale(axes)
        axes.legend(frameon=False, fontsize=9)
    experiment.figure("banerjee", figure)


if __name__ == "__main__":
    main()
