"""Four rules as N grows to 256, and Set-Aside Greedy as predictions worsen."""

import math
import tempfile

import nashgym
from experiments.common import Experiment, carried_up
from nashgym.report.style import count_scale, new_figure, ratio_scale, series, tidy

RULES = ("myopic-greedy", "proportional", "half-and-half:ratio=1", "set-aside-greedy")


def by_agents(rule: str, agents: list[int], seconds: float) -> nashgym.Growth:
    with tempfile.TemporaryDirectory() as out:
        return nashgym.growth(rule, vary={"agents": agents}, seconds=seconds, jobs=1, out=out)


def by_error(side: str, factors: list[int], evaluations: int) -> list[float]:
    game = {"allocator": "set-aside-greedy", "evaluations": evaluations}
    return carried_up(game | {"constraint": f"predicted:{side}={factor}"} for factor in factors)


def main() -> None:
    experiment = Experiment(__doc__)
    counts, seconds = experiment.size(([2**k for k in range(1, 9)], 75), ([2, 3], 0.2))
    factors, evaluations = experiment.size(((1, 2, 4, 16, 64, 256), 300_000), ((1, 4), 300))
    curves = experiment.map(by_agents, [(rule, counts, seconds) for rule in RULES])
    sizes = [
        [agents, *(curve.points[row].ratio for curve in curves), math.log(2 * agents)]
        for row, agents in enumerate(counts)
    ]
    sides = experiment.map(by_error, [(side, factors, evaluations) for side in ("over", "under")])
    errors = [
        [factor, over, factor * math.log(8), under, math.log(8 * factor)]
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
