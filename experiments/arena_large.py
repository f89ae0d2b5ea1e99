"""Run `auto` on the large benchmark games, from a cold start.

A share is ln(found) / ln(reference). The references came from banded instances tuned by gradient.
The last row plays Set-Aside Greedy as a user's plain class.
"""

import math
import resource
import time

import numpy as np

import nashgym
from experiments.common import Experiment
from experiments.games import LARGE_GAMES, ArenaGame


class PlainSetAside:
    """This is Set-Aside Greedy in Python loops, with none of nashgym's helpers."""

    def start(self, setting: nashgym.Setting) -> None:
        self.base = [prediction / (2 * setting.agents) for prediction in setting.predictions]

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        heights = sorted((self.base[i] / value, i) for i, value in enumerate(values) if value > 0)
        lowest = heights[0][0]
        volume = 0.5  # the half of the item that is not set aside
        served = 0
        for height, _ in heights:
            if served and height - lowest >= volume / served:
                break
            volume += height - lowest
            served += 1
        shares = 0 * values
        for height, i in heights[:served]:
            shares[i] = max(volume / served - (height - lowest), 0)
            self.base[i] += shares[i] * values[i]
        return shares + (0 * values + 1) / (2 * len(values))


def measure(game: ArenaGame, allocator: object, seconds: float, jobs: int) -> list[object]:
    began = time.perf_counter()
    found = nashgym.attack(
        allocator, game.constraint, game.agents, game.items, seconds=seconds, jobs=jobs
    )
    took = time.perf_counter() - began
    share = math.log(found.ratio) / math.log(game.baseline)
    proved = "yes" if found.verified else "no"
    return [*game.cells, game.baseline, found.ratio, f"{share:.1%}", f"{took:.0f}", proved]


def main() -> None:
    experiment = Experiment(__doc__, seconds={"type": float, "default": 60.0})
    seconds = experiment.size(experiment.options.seconds, 0.2)
    jobs = experiment.options.jobs
    games = experiment.size(LARGE_GAMES, LARGE_GAMES[:1])
    rows = [measure(game, game.allocator, seconds, jobs) for game in games]
    plain = games[experiment.size(2, 0)]._replace(allocator="the first, as a plain class")
    rows.append(measure(plain, PlainSetAside, seconds, jobs))
    header = [
        "allocator",
        "constraint",
        "N × T",
        "(reference)",
        "found",
        "(share)",
        "(seconds)",
        "proved",
    ]
    experiment.table("arena-large", header, rows)
    own, worker = (
        resource.getrusage(who).ru_maxrss / 1024
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    peak = [[f"{max(own, worker):.0f} MB"]]
    experiment.table("arena-memory", ["the most memory that one process took"], peak)


if __name__ == "__main__":
    main()
