"""Every search method on every benchmark game, from a cold start, with three seeds.

The part "methods" gives each run an equal time on one core. The part "records" gives `auto`, and
one seed of `cma-es`, longer on all cores. --publish also stores any instance that beats the one in
the library.
"""

import itertools
import statistics
import sys

import nashgym
from experiments.common import Experiment
from experiments.games import GAMES, ArenaGame
from nashgym.adversaries.base import ADVERSARIES
from nashgym.files import RECORDS
from nashgym.results.attack import Attack

METHODS = [name for name, cls in ADVERSARIES.built_in.items() if cls.searches]
SCRIPTS = [name for name in ADVERSARIES.built_in if name not in METHODS]
SEEDS = (0, 1, 2)
GAME_HEADER = ["allocator", "constraint", "N × T"]


def search(game: ArenaGame, method: str, seconds: float, seed: int, jobs: int = 1) -> Attack:
    return nashgym.attack(*game[:4], adversary=method, seconds=seconds, seed=seed, jobs=jobs)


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


def keep_if_record(game: ArenaGame, attacks: list[Attack]) -> None:
    best, path = max(attacks, key=lambda attack: attack.ratio), RECORDS / f"{game.name}.json"
    if best.verified and (not path.exists() or best.ratio > nashgym.replay(path).ratio):
        best.save(path, overwrite=True)


def methods(experiment: Experiment, games: list[ArenaGame], seconds: float) -> None:
    cases = list(itertools.product(games, METHODS, [seconds], SEEDS))
    found, rows = iter(experiment.map(search, cases)), []
    for game in games:
        by_method = [[next(found) for _ in SEEDS] for _ in METHODS]
        if experiment.options.publish:
            for attacks in by_method:
                keep_if_record(game, attacks)
        medians = [statistics.median(attack.ratio for attack in attacks) for attacks in by_method]
        rows.append([*game.cells, *medians, best_script(game)])
    experiment.table("arena-methods", [*GAME_HEADER, *METHODS, "best script"], rows)


def records(experiment: Experiment, games: list[ArenaGame], seconds: float) -> None:
    jobs, rows = experiment.options.jobs, []
    for game in games:
        attacks = [search(game, "auto", seconds, seed, jobs) for seed in SEEDS]
        if experiment.options.publish:
            keep_if_record(game, attacks)
        ratios = [attack.ratio for attack in attacks]
        rival = search(game, "cma-es", seconds, SEEDS[0], jobs).ratio
        rows.append(
            [*game.cells, game.baseline, *ratios, f"{min(ratios) / game.baseline:.2%}", rival]
        )
        print(*rows[-1], file=sys.stderr)  # the whole takes most of an hour
    seeds = [f"seed {seed}" for seed in SEEDS]
    experiment.table(
        "arena-records", [*GAME_HEADER, "baseline", *seeds, "worst seed", "cma-es"], rows
    )


def main() -> None:
    experiment = Experiment(
        __doc__,
        part={"choices": ["methods", "records"], "default": "methods"},
        seconds={"type": float, "help": "a run; 3 for methods and 60 for records"},
    )
    part, default = (methods, 3) if experiment.options.part == "methods" else (records, 60)
    seconds = experiment.size(experiment.options.seconds or default, 0.05)
    part(experiment, experiment.size(GAMES, GAMES[:1]), seconds)


if __name__ == "__main__":
    main()
