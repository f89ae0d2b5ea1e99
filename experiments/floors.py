"""Search for floors from a cold start. --publish stores any that beats the library's.

The part "small" has games in which a fixed tree gives a floor to compare with, and "large" the
others in the library.
"""

import lzma
import time
from dataclasses import replace

import numpy as np

import nashgym
from experiments.common import Experiment
from nashgym.game.game import GameOptions
from nashgym.results.floor import floor_text
from nashgym.storage import floor_library
from nashgym.storage.floor_json import to_text

BALANCED = "balanced:ratio=1"
LEAST_GAIN = 1e-5  # a smaller gain hardly shows in four decimals, and is not worth a new file
# The constraint, the agents, the items, and the floor of a fixed tree tuned by gradient.
GAMES = {
    "small": [
        (BALANCED, 2, 3, 1.0524),
        (BALANCED, 3, 5, 1.1448),
        (BALANCED, 4, 6, 1.1898),
        (BALANCED, 5, 7, 1.2461),
        (BALANCED, 8, 9, 1.2604),
        ("free", 2, 2, 1.4142),
        ("free", 2, 3, 1.5118),
        ("free", 3, 3, 1.8170),
        ("free", 3, 4, 1.8374),
    ],
    "large": [
        (BALANCED, 16, 24, None),
        (BALANCED, 32, 40, None),
        (BALANCED, 64, 72, None),
        (BALANCED, 128, 100, None),
        ("free", 4, 6, None),
        ("free", 8, 10, None),
    ],
}


def keep_if_best(found: nashgym.Floor) -> None:
    # Without the idle items at its end, it fits more games.
    used = np.flatnonzero(found.lottery.values.any(axis=(0, 2))).max() + 1
    lottery = replace(found.lottery, values=found.lottery.values[:, :used])
    floor_library.library.cache_clear()
    game = GameOptions(lottery.constraint, lottery.agents, lottery.items).make()
    known = floor_library.floor_for(game)
    if known is None or found.floor > known.floor + LEAST_GAIN:
        name = f"{lottery.constraint.replace(':ratio=', '-')}-{lottery.agents}x{lottery.items}"
        floor_library.FOLDER.mkdir(exist_ok=True)
        path = floor_library.FOLDER / (name + floor_library.SUFFIX)
        path.write_bytes(lzma.compress(to_text(lottery).encode()))


def main() -> None:
    experiment = Experiment(
        __doc__,
        part={"choices": list(GAMES), "default": "small"},
        seconds={"type": float, "default": 60.0},
    )
    options = experiment.options
    games = experiment.size(GAMES[options.part], GAMES["small"][:1])
    seconds = experiment.size(options.seconds, 0.1)
    rows = []
    for constraint, agents, items, reference in games:
        began = time.perf_counter()
        found = nashgym.floor(constraint, agents, items, seconds=seconds, jobs=options.jobs)
        took = time.perf_counter() - began
        instances = len(found.lottery.values)
        size = f"{agents} × {items}"
        floor = floor_text(found.floor)
        rows.append([constraint, size, floor, reference, f"{instances:,}", f"{took:.0f}"])
        if options.publish:
            keep_if_best(found)
    header = ["constraint", "N × T", "floor", "(a fixed tree)", "instances", "seconds"]
    experiment.table(f"floors-{options.part}", header, rows)


if __name__ == "__main__":
    main()
