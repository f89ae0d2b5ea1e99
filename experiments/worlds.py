"""Measure regret on MovieLens in three orders. --quick alone uses synthetic values."""

from pathlib import Path

import nashgym
from experiments.common import Experiment
from nashgym import streams
from nashgym.report.style import new_figure, series, tidy

ALLOCATORS = ("pace", "set-aside-greedy", "uniform")
FIRST_SHOWN = 20  # with fewer items, some of the ten agents have had next to nothing


def main() -> None:
    experiment = Experiment(__doc__, data={"type": Path, "help": "a MovieLens folder"})
    folder = experiment.options.data
    items = experiment.size(200_000, 500)
    if folder is None and not experiment.quick:
        raise SystemExit("give a MovieLens folder with --data")
    users = streams.movielens_users(folder) if folder else streams.uniform_types(10)
    ratings = nashgym.load(folder) if folder else streams.markov(users, items)
    orders = {
        "i.i.d. over users": streams.iid(users, items),
        "periodic": streams.periodic(ratings, items, period=100),
        "true order": ratings,
    }
    figure = new_figure(10, 3.6)
    rows = []
    for axes, (order, instance) in zip(
        figure.subplots(1, 3, sharey=True), orders.items(), strict=True
    ):
        replays = [nashgym.replay(instance, allocator) for allocator in ALLOCATORS]
        for index, replay in enumerate(replays):
            curves = nashgym.over_time(replay, experiment.size(40, 8))
            shown = curves.items >= FIRST_SHOWN
            worst = curves.relative_regret.max(axis=1)[shown]
            axes.plot(
                curves.items[shown], worst, **series(index), markevery=4, label=replay.allocator
            )
        tidy(axes, title=order, xlabel="items so far", xscale="log", yscale="log", ylim=(5e-4, 1))
        regret = f"{replays[0].measures['relative_regret']:.2%}"
        rows.append([order, f"{instance.items:,}", *(replay.ratio for replay in replays), regret])
    figure.axes[0].set_ylabel("worst relative regret")
    figure.axes[0].legend(frameon=False)
    figure.suptitle("MovieLens" if folder else "Synthetic values")
    experiment.table(
        "worlds", ["order", "items", *ALLOCATORS, "pace's worst relative regret"], rows
    )
    experiment.figure("worlds", figure)


if __name__ == "__main__":
    main()
