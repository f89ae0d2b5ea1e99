"""Run `auto`, from a cold start, against rules that give no gradient.

The part "games" has users' rules and rules with thresholds, each on three seeds. A share is
ln(found) / ln(reference), for the worst seed. The part "copies" attacks each built-in divisible
rule and a copy of it in plain NumPy, and gives the copy's share of the built-in's log ratio.
"""

import itertools
import math
from typing import Any

import nashgym
from experiments import plain_rules
from experiments.common import Experiment
from experiments.games import BALANCED, RULE_GAMES, keep_if_record

SEEDS = (0, 1, 2)

COPIES = {
    "myopic-greedy": plain_rules.myopic_greedy,
    "set-aside-greedy": plain_rules.SetAsideGreedy,
    "half-and-half:ratio=1": plain_rules.HalfAndHalf,
    "outlook": plain_rules.Outlook,
    "proportional": plain_rules.Proportional,
    "power-proportional": plain_rules.PowerProportional,
}
COPY_SIZES = [(16, 32), (64, 128)]


def games(experiment: Experiment, seconds: float) -> None:
    rows = []
    for game in experiment.size(RULE_GAMES, [RULE_GAMES[0]._replace(agents=4, items=32)]):
        budget = {"seconds": seconds, "jobs": experiment.options.jobs}
        attacks = [nashgym.attack(*game.setup, **budget, seed=seed) for seed in SEEDS]
        if experiment.options.publish and game.is_built_in:
            keep_if_record(game, attacks)
        ratios = [attack.ratio for attack in attacks]
        share = math.log(min(ratios)) / math.log(game.baseline)
        proved = "yes" if all(attack.verified for attack in attacks) else "no"
        rows.append([*game.cells, game.baseline, *ratios, f"{share:.1%}", proved])
        print(*rows[-1], flush=True)
    seeds = [f"seed {seed}" for seed in SEEDS]
    header = ["allocator", "constraint", "N × T", "(reference)", *seeds, "(share)", "proved"]
    experiment.table("arena-rules", header, rows)


def worst_found(rule: Any, agents: int, items: int, seconds: float) -> float:
    return nashgym.attack(rule, BALANCED, agents, items, seconds=seconds).ratio


def copies(experiment: Experiment, seconds: float) -> None:
    pairs = list(itertools.product(COPIES, experiment.size(COPY_SIZES, [(2, 3)])))
    cases = [(rule, *size, seconds) for spec, size in pairs for rule in (spec, COPIES[spec])]
    ratios = iter(experiment.map(worst_found, cases))
    rows = []
    for spec, (agents, items) in pairs:
        built_in = next(ratios)
        copy = next(ratios)
        share = math.log(copy) / math.log(built_in)
        rows.append([spec, f"{agents} × {items}", built_in, copy, f"{share:.1%}"])
    experiment.table("arena-copies", ["allocator", "N × T", "built-in", "copy", "share"], rows)


# Each part has its function, and the default seconds of one run.
PARTS = {"games": (games, 60), "copies": (copies, 15)}


def main() -> None:
    experiment = Experiment(
        __doc__,
        part={"choices": list(PARTS), "action": "append", "help": "by default, all"},
        seconds={"type": float, "help": "a run; 60 for games, 15 for copies"},
    )
    for name in experiment.options.part or PARTS:
        part, default = PARTS[name]
        part(experiment, experiment.size(experiment.options.seconds or default, 0.1))


if __name__ == "__main__":
    main()
