"""Search the published rules in the games of `stress`, for the rows that come with nashgym.

Each rule starts from the shipped instances, and keeps its own unless it finds a harder one that
passes `verify` and packs small. So it may be run again, longer or with another seed, to improve
them. With --publish it writes into the package, and otherwise into --out.
"""

import json
import lzma
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import nashgym
from experiments.common import Experiment
from nashgym.adversaries.search.warmup import warm_up
from nashgym.constraints.impartial import Impartial
from nashgym.constraints.totals import TotalsConstraint
from nashgym.core.instance import origin_of
from nashgym.game.game import Game, Match
from nashgym.results.bounds import bounds_on
from nashgym.storage import rival_library
from nashgym.storage.rival_library import Rows
from nashgym.studies.stress.contest import RIVALS
from nashgym.studies.stress.games import Plan
from nashgym.studies.stress.hunt import Hunt
from nashgym.studies.stress.starts import SMALLER_GAME, row_source, sources
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import as_rule

# For each rule. A built-in makes ten to thirty times the evaluations of plain Python in that time.
SECONDS_BY_AGENTS = {2: 0.5, 4: 1.5, 8: 4, 32: 4, 128: 5, 256: 6}
MOST_BYTES = 50_000  # of one packed instance
DIGITS = (4, 2)  # of the values of an instance that packs too large
HARDER = 1e-5  # in log ratio


def log_ratio_of(instance: nashgym.Instance | None) -> float:
    return math.log(origin_of(instance).ratio or math.inf) if instance else -math.inf


def packs_small(values: np.ndarray) -> bool:
    return len(lzma.compress(json.dumps(values.tolist()).encode(), preset=1)) <= MOST_BYTES


def rounded(game: Game, values: np.ndarray, digits: int) -> np.ndarray:
    """Return the values with few digits, and moved so that they are likely to stay legal."""
    constraint = game.constraint
    if isinstance(constraint, Impartial):
        tighter = Impartial(constraint.ratio * (1 - 2 * 10.0 ** (1 - digits)))
        values = tighter.projected(values, game.weights)
    distinct, places = np.unique(values, return_inverse=True)
    # Rounding up keeps a demand met.
    up = 1 + 0.49 * 10.0 ** (1 - digits)
    short = np.array([float(f"{value * up:.{digits}g}") for value in distinct])
    short = np.minimum(short, distinct.max())[places].reshape(values.shape)
    if isinstance(constraint, TotalsConstraint):
        # Each agent's largest value takes up what rounding has changed in its total.
        short[short.argmax(axis=0), range(game.agents)] += values.sum(axis=0) - short.sum(axis=0)
    return short


def forms(hunt: Hunt) -> Iterator[np.ndarray]:
    """Yield the hunt's find and its hardest starts, rounded if they pack too large."""
    game = hunt.match.game
    for values in hunt.leaders():
        if packs_small(values):
            yield values
            continue
        shorter = (rounded(game, values, digits) for digits in DIGITS)
        yield from (each for each in shorter if game.admits(each) and packs_small(each))


def improved(hunt: Hunt, kept: nashgym.Instance | None) -> nashgym.Instance | None:
    """Return the first form that passes `verify` and is harder than `kept`, or else `kept`."""
    least = log_ratio_of(kept) + HARDER
    if hunt.best.log_ratio <= least:
        return kept
    for values in forms(hunt):
        alone = Hunt(hunt.match, hunt.seed)
        alone.play("a form", values)
        if alone.best.log_ratio > least:
            hardest = alone.hardest(seconds=None)
            instance = hardest.instance
            is_fit = log_ratio_of(instance) > least and packs_small(instance.values)
            if is_fit and (hardest.verified or nashgym.verify(instance).passed):
                return instance
    return kept


def meets_a_guarantee(hunt: Hunt) -> bool:
    """Return whether the rule's find is as hard as a guarantee allows, so search is needless."""
    outcome = hunt.outcome_of(hunt.best.values, hunt.match.runs)
    return any(
        bound.guarantee.kind == "finite" and outcome.ratio > bound.value * (1 - HARDER)
        for bound in bounds_on(outcome)
        if bound.value
    )


def search_game(game: Game, smaller: Rows, searched: list[str], seconds: float, seed: int) -> Rows:
    kept = rival_library.rows_for(game)
    hunts = {spec: Hunt(Match(as_rule(spec), game), seed) for spec in RIVALS}
    for spec, hunt in hunts.items():
        warm_up(Match(as_rule(spec), game.options._replace(items=game.agents).make()))
        finds = [smaller[spec].values] if spec in smaller else []
        starts = sources(game, kept or smaller, finds)
        for name in (row_source(spec), SMALLER_GAME, "diagonal", "proportional-trap"):
            for values in starts[name](hunt.match) if name in starts else ():
                hunt.play(name, values)
        if (spec in searched or spec not in kept) and not meets_a_guarantee(hunt):
            hunt.run(starts, seconds if spec in searched else 0)
    for hunt in hunts.values():
        for spec, other in hunts.items():
            hunt.play(row_source(spec), other.best.values)
    return {spec: improved(hunt, kept.get(spec)) for spec, hunt in hunts.items()}


def search_ladder(
    games: list[Game], sizes: list[int], searched: list[str], scale: float, seed: int, folder: Path
) -> list[list[object]]:
    table = []
    rows: Rows = {}
    for before, game in zip([None, *games], games, strict=False):
        if game.agents not in sizes:
            rows = {}
            continue
        smaller = rows or (rival_library.rows_for(before) if before else {})
        rows = search_game(game, smaller, searched, scale * SECONDS_BY_AGENTS[game.agents], seed)
        for spec, shipped in rival_library.rows_for(game).items():  # another run may have written
            rows[spec] = max(rows[spec], shipped, key=log_ratio_of)
        rival_library.write_rows(rival_library.path_for(game, folder), rows)
        table.append([str(game), *(math.exp(log_ratio_of(each)) for each in rows.values())])
        print(*table[-1], flush=True)
    return table


def main() -> None:
    experiment = Experiment(
        __doc__,
        scale={"type": float, "default": 1.0, "help": "a factor on each search's time"},
        seed={"type": int, "default": 0},
        rules={"nargs": "+", "choices": RIVALS, "default": RIVALS, "help": "those to search"},
        agents={"nargs": "+", "type": int, "default": list(SECONDS_BY_AGENTS)},
        constraint={"default": "", "help": "only the games whose constraint begins so"},
    )
    options = experiment.options
    ladders = Plan(None, None, as_objective("nash")).ladders(uses_predictions=True)
    sizes = experiment.size(options.agents, [2])
    folder = rival_library.FOLDER if options.publish else options.out
    scale = experiment.size(options.scale, 0.02)
    cases = [
        (
            [step.game for step in ladder],
            sizes,
            options.rules,
            scale,
            options.seed,
            folder,
        )
        for ladder in experiment.size(ladders, ladders[:1])
        if ladder[0].game.constraint.spec.startswith(options.constraint)
    ]
    rows = [row for table in experiment.map(search_ladder, cases) for row in table]
    options.publish = False  # every stress test shows them, so the docs do not
    experiment.table("stress-rivals", ["game", *RIVALS], rows)


if __name__ == "__main__":
    main()
