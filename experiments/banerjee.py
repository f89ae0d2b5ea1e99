"""Attack four rules as N grows to 256, and Set-Aside Greedy as predictions worsen."""

import math

from experiments.common import Experiment, carried_up, growth_by_agents
from nashgym.report.style import count_scale, new_figure, ratio_scale, series, tidy

RULES = ("myopic-greedy", "proportional", "half-and-half:ratio=1", "set-aside-greedy")
ERROR_AGENTS = 4  # the size of the games with wrong predictions


def by_error(side: str, factors: list[int], evaluations: int) -> list[float]:
    game = {"allocator": "set-aside-greedy", "agents": ERROR_AGENTS, "evaluations": evaluations}
    return carried_up(game | {"constraint": f"predicted:{side}={factor}"} for factor in factors)


def main() -> None:
    experiment = Experiment(__doc__)
    counts = experiment.size([2, 4, 8, 16, 32, 64, 128, 256], [2, 3])
    seconds = experiment.size(75, 0.2)
    factors = experiment.size((1, 2, 4, 16, 64, 256), (1, 4))
    evaluations = experiment.size(300_000, 300)
    curves = experiment.map(growth_by_agents, [(rule, counts, seconds) for rule in RULES])
    sizes = [
        [agents, *(curve.points[row].ratio for curve in curves), math.log(2 * agents)]
        for row, agents in enumerate(counts)
    ]
    sides = experiment.map(by_error, [(side, factors, evaluations) for side in ("over", "under")])
    errors = [
        [
            factor,
            over,
            factor * math.log(2 * ERROR_AGENTS),
            under,
            math.log(2 * ERROR_AGENTS * factor),
        ]
        for factor, over, under in zip(factors, *sides, strict=True)
    ]
    fitted = [
        f"{c.fits[0].formula('N')} ({c.fits[0].error:.0%})" if c.fits else "none" for c in curves
    ]
    fits = ["best fit (error)", *fitted, None]
    experiment.table("banerjee-agents", ["N", *RULES, "ln 2N"], [*sizes, fits])
    experiment.table(
        "banerjee-errors",
        ["factor", "over-predicted", "c ln 2N", "under-predicted", "ln 2N + ln d"],
        errors,
    )

    figure = new_figure(10, 3.8)
    left, right = figure.subplots(1, 2)
    agents, *ratios, printed = zip(*sizes, strict=True)
    for index, (rule, column) in enumerate(zip(RULES, ratios, strict=True)):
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
