"""Every search method on every benchmark game, from a cold start, with three seeds.

The part "methods" gives each run an equal time on one core. The part "records" runs `auto` alone
for longer. --publish also stores any instance that beats the one in the library.
"""

import statistics

import nashgym
from experiments.common import Experiment
from experiments.games import GAMES, ArenaGame
from nashgym.adversaries.base import ADVERSARIES
from nashgym.studies.attacking import Attack
from nashgym.studies.stored_game import RECORDS

METHODS = [name for name, cls in ADVERSARIES.built_in.items() if cls.searches]
SCRIPTS = [name for name in ADVERSARIES.built_in if name not in METHODS]
SEEDS = (0, 1, 2)


def search(game: ArenaGame, method: str, seconds: float, seed: int) -> Attack:
    return nashgym.attack(*game[:4], adversary=method, seconds=seconds, seed=seed)


def best_script(game: ArenaGame) -> str | None:
    ratios = {}
    for script in SCRIPTS:
        try:
            ratios[script] = nashgym.attack(*game[:4], adversary=script).ratio
        except nashgym.InputError:  # it does not fit this game
            continue
    return max(
        (f"{ratio:.4f} {name}" for name, ratio in ratios.items()),
        key=lambda text: float(text.split()[0]),
        default=None,
    )


def run(
    experiment: Experiment, games: list[ArenaGame], method: str, seconds: float
) -> list[list[float]]:
    found = experiment.map(
        search, [(game, method, seconds, seed) for game in games for seed in SEEDS]
    )
    by_game = [found[first : first + len(SEEDS)] for first in range(0, len(found), len(SEEDS))]
    if experiment.options.publish:
        for game, attacks in zip(games, by_game, strict=True):
            keep_if_record(game, max(attacks, key=lambda attack: attack.ratio))
    return [[attack.ratio for attack in attacks] for attacks in by_game]


def keep_if_record(game: ArenaGame, found: Attack) -> None:
    path = RECORDS / f"{game.name}.json"
    if found.verified and (not path.exists() or found.ratio > nashgym.replay(path).ratio):
        found.save(path, overwrite=True)


def main() -> None:
    experiment = Experiment(
        __doc__,
        part={"choices": ["methods", "records"], "default": "methods"},
        seconds={"type": float, "help": "of one core a run; 3 for methods and 30 for records"},
    )
    games, is_methods = experiment.size(GAMES, GAMES[:1]), experiment.options.part == "methods"
    seconds = experiment.size(experiment.options.seconds or (3 if is_methods else 30), 0.05)
    header = ["allocator", "constraint", "N × T"]
    if is_methods:
        columns = [
            map(statistics.median, run(experiment, games, method, seconds)) for method in METHODS
        ]
        rows = [
            [*game.cells, *ratios, best_script(game)]
            for game, *ratios in zip(games, *columns, strict=True)
        ]
        experiment.table("arena-methods", [*header, *METHODS, "best script"], rows)
        return
    rows = [
        [*game.cells, game.baseline, *ratios, f"{min(ratios) / game.baseline:.2%}"]
        for game, ratios in zip(games, run(experiment, games, "auto", seconds), strict=True)
    ]
    experiment.table(
        "arena-records",
        [*header, "baseline", *(f"seed {seed}" for seed in SEEDS), "worst seed"],
        rows,
    )


if __name__ == "__main__":
    main()
