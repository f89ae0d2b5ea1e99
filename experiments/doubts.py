"""Measure how well an attack's doubts tell a weak search from a strong one.

Each benchmark game is attacked at several budgets, on one core. A run's share is
ln(found) / ln(record), where the record is the game's reference or the best run, if that is higher.
"""

import itertools
import math

import nashgym
from experiments.common import Experiment
from experiments.games import GAMES, LARGE_GAMES, RULE_GAMES, ArenaGame

SECONDS = (0.1, 0.5, 2, 8)
SEEDS = (0, 1)
MOST_VALUES = 10_000  # in a larger game, the exact check takes more than the search
BANDS = {"under 90%": (0, 0.9), "90% to 99%": (0.9, 0.99), "above 99%": (0.99, math.inf)}


def run(game: ArenaGame, seconds: float, seed: int) -> tuple[float, bool]:
    found = nashgym.attack(*game.setup, seconds=seconds, seed=seed)
    return found.ratio, bool(found.doubts)


def main() -> None:
    experiment = Experiment(__doc__)
    games = [g for g in GAMES + LARGE_GAMES + RULE_GAMES if g.agents * g.items <= MOST_VALUES]
    games = experiment.size(games, games[:1])
    # The longest budget costs the most, so it has one seed.
    budgets = [*itertools.product(SECONDS[:-1], SEEDS), (SECONDS[-1], SEEDS[0])]
    budgets = experiment.size(budgets, budgets[:1])
    results = iter(experiment.map(run, [(game, *each) for game in games for each in budgets]))
    runs = []
    for game in games:
        own = [next(results) for _ in budgets]
        record = max(game.baseline, *(ratio for ratio, _ in own))
        runs += [(math.log(ratio) / math.log(record), has_doubt) for ratio, has_doubt in own]
    rows = []
    for band, (low, high) in BANDS.items():
        doubted = [has_doubt for share, has_doubt in runs if low <= share < high]
        rows.append([band, len(doubted), f"{sum(doubted) / len(doubted):.0%}" if doubted else None])
    experiment.table("doubts", ["share of the record", "runs", "with a doubt"], rows)


if __name__ == "__main__":
    main()
