"""Run every search method on every small benchmark game, from a cold start.

The part "methods" gives each run an equal time on one core. The part "records" gives `auto` longer,
and "rugged" gives it all cores on the game with the most local optima. --publish also stores any
instance that beats the one in the library.
"""

import itertools
import math
import statistics

import nashgym
from experiments.common import Experiment
from experiments.games import GAMES, ArenaGame, keep_if_record
from nashgym.adversaries.base import ADVERSARIES
from nashgym.results.attack import Attack

METHODS = [name for name, cls in ADVERSARIES.built_in.items() if cls.searches]
SCRIPTS = [name for name in ADVERSARIES.built_in if name not in METHODS]
SEEDS = (0, 1, 2)
RECORD_SEEDS = (0, 1)
GAME_HEADER = ["allocator", "constraint", "N × T"]


def search(game: ArenaGame, method: str, seconds: float, seed: int, jobs: int = 1) -> Attack:
    return nashgym.attack(*game.setup, adversary=method, seconds=seconds, seed=seed, jobs=jobs)


def best_script(game: ArenaGame) -> str | None:
    ratios = {}
    for script in SCRIPTS:
        try:
            ratios[script] = nashgym.attack(*game.setup, adversary=script).ratio
        except nashgym.InputError:  # it does not fit this game
            continue
    if not ratios:
        return None
    best = max(
        ratios, key=lambda script: round(ratios[script], 4)
    )  # a printed tie goes to the first
    return f"{ratios[best]:.4f} {best}"


def methods(experiment: Experiment, games: list[ArenaGame], seconds: float) -> None:
    cases = list(itertools.product(games, METHODS, [seconds], SEEDS))
    found = iter(experiment.map(search, cases))
    rows = []
    for game in games:
        by_method = [[next(found) for _ in SEEDS] for _ in METHODS]
        if experiment.options.publish:
            for attacks in by_method:
                keep_if_record(game, attacks)
        medians = [statistics.median(attack.ratio for attack in attacks) for attacks in by_method]
        rows.append([*game.cells, *medians, best_script(game)])
    experiment.table("arena-methods", [*GAME_HEADER, *METHODS, "best script"], rows)


def records(experiment: Experiment, games: list[ArenaGame], seconds: float) -> None:
    cases = list(itertools.product(games, ["auto"], [seconds], RECORD_SEEDS))
    found = iter(experiment.map(search, cases))
    rows = []
    for game in games:
        attacks = [next(found) for _ in RECORD_SEEDS]
        if experiment.options.publish:
            keep_if_record(game, attacks)
        ratios = [attack.ratio for attack in attacks]
        share = math.log(min(ratios)) / math.log(game.baseline)
        rows.append([*game.cells, game.baseline, *ratios, f"{share:.2%}"])
    seeds = [f"seed {seed}" for seed in RECORD_SEEDS]
    experiment.table("arena-records", [*GAME_HEADER, "(reference)", *seeds, "(worse share)"], rows)


def rugged(experiment: Experiment, games: list[ArenaGame], seconds: float) -> None:
    game = next(game for game in GAMES if game.allocator.startswith("rounded-greedy"))
    attacks = [search(game, "auto", seconds, seed, experiment.options.jobs) for seed in SEEDS]
    if experiment.options.publish:
        keep_if_record(game, attacks)
    header = [*GAME_HEADER, *(f"seed {seed}" for seed in SEEDS)]
    experiment.table("arena-rugged", header, [[*game.cells, *(a.ratio for a in attacks)]])


# Each part has its function, and the default seconds of one run.
PARTS = {"methods": (methods, 1), "records": (records, 30), "rugged": (rugged, 60)}


def main() -> None:
    experiment = Experiment(
        __doc__,
        part={"choices": list(PARTS), "default": "methods"},
        seconds={"type": float, "help": "a run; 1 for methods, 30 for records, 60 for rugged"},
    )
    part, default = PARTS[experiment.options.part]
    seconds = experiment.size(experiment.options.seconds or default, 0.05)
    part(experiment, experiment.size(GAMES, GAMES[:1]), seconds)


if __name__ == "__main__":
    main()
