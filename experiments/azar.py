"""Set Azar's bounds for myopic greedy beside what `doubling` forces."""

import math

import nashgym
from experiments.common import Experiment
from nashgym.report.style import new_figure, series, tidy


def measure(group: int) -> tuple[int, int, float, float, float, float]:
    found = nashgym.attack("myopic-greedy", agents=group, adversary=f"doubling:group={group}")
    mean = nashgym.replay(found.instance, objective="utility-ratio")
    forced = math.factorial(group) ** (1 / group) / 2
    return group, found.instance.items, forced, found.ratio, mean.ratio, mean.bounds[0].value


def main() -> None:
    experiment = Experiment(__doc__)
    rows = experiment.map(measure, [(group,) for group in experiment.size(range(2, 15, 2), (2, 4))])
    names = [
        "lower bound (N!)^(1/N)/2",
        "Nash ratio",
        "utility ratio",
        "upper bound 1 + ln N + ln T",
    ]
    experiment.table("azar", ["N", "T", *names], rows)
    figure = new_figure(5.5, 3.6)
    axes = figure.subplots()
    agents, _, lower_bounds, nash_ratios, utility_ratios, upper_bounds = zip(*rows, strict=True)
    axes.plot(agents, upper_bounds, "k--", label=r"upper bound $1 + \ln N + \ln T$")
    axes.plot(agents, utility_ratios, **series(0), label="utility ratio")
    axes.plot(agents, nash_ratios, **series(1), label="Nash welfare ratio")
    axes.plot(agents, lower_bounds, "k:", label=r"lower bound $(N!)^{1/N}/2$")
    tidy(
        axes,
        title="Myopic greedy against doubling",
        xlabel="agents $N$, with $T = 2^N - 1$",
        ylabel="ratio",
    )
    axes.legend(frameon=False)
    experiment.figure("azar", figure)


if __name__ == "__main__":
    main()
