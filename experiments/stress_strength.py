"""Measure how much `stress` finds against rules in plain NumPy.

A share is ln(found) / ln(reference). The part "attacks" gives each game of the default run its
time, and sets it beside a 10 s `attack`. The part "reach" gives one game's search a number of
evaluations, and sets it beside searches at least ten times as long. Results are kept in --out, and
used again.
"""

import json
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import nashgym
from experiments import plain_rules
from experiments.common import Experiment
from nashgym.adversaries.search.runtime import Budget
from nashgym.core.display import finite_or_none
from nashgym.game.game import Match
from nashgym.storage.rival_library import rows_for
from nashgym.studies.stress.checks import Checker
from nashgym.studies.stress.contest import Carried, Contest
from nashgym.studies.stress.games import DEFAULT_AGENTS, DEFAULT_CONSTRAINTS, MORE_AGENTS, Plan
from nashgym.studies.stress.hunt import Hunt
from nashgym.studies.stress.margins import LEAST_EVALUATIONS, REACH_BY_DEPTH, depth_of
from nashgym.studies.stress.schedule import finds_elsewhere, for_search
from nashgym.studies.stress.scores import warm_up_search
from nashgym.studies.stress.starts import sources
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import as_rule

ATTACK_SECONDS = 10
TARGET = 0.9
SECONDS_FOR_GAMES = 92  # on two cores together, after the default run's probes and averages
NASH = as_objective("nash")
BALANCED, IMPARTIAL, NON_EXTREME = DEFAULT_CONSTRAINTS
REACH_PAIRS = [
    ("Remaining", BALANCED),
    ("Needy", IMPARTIAL),
    ("soft", NON_EXTREME),
    ("Urgent", BALANCED),
    ("Hopeful", NON_EXTREME),
]
# By the number of agents. The last depth gives only a reference.
DEPTHS = {
    2: (10, 100, 1000, 10_000),
    4: (10, 100, 1000),
    8: (1, 10, 100),
    32: (1, 10),
    128: (0.1, 1),
}


def squares(values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
    claims = np.square(values)
    return claims / claims.sum()


def soft(values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
    """A softmax of value less utility, which looks good with few agents."""
    top = values.max()
    odds = np.exp(3 * (values / top - utilities / (utilities.max() + top)))
    return odds / odds.sum()


class Needy:
    """Share by the fourth power of value over utility, with a twentieth shared equally."""

    def start(self, setting: nashgym.Setting) -> None:
        self.prior = setting.predictions / (2 * setting.agents)

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        bids = values / (self.prior + utilities)
        odds = (bids / bids.max()) ** 4
        return 0.95 * odds / odds.sum() + 0.05 / len(values)


class Priced:
    """Share by value over a price that rises for those ahead, in a loop over the agents."""

    def start(self, setting: nashgym.Setting) -> None:
        self.prices = np.ones(setting.agents)

    def allocate(self, values: np.ndarray, utilities: np.ndarray) -> np.ndarray:
        mean = float(np.mean(utilities)) + 1e-6
        odds = np.zeros(len(values))
        for agent, value in enumerate(values):
            ahead = min((utilities[agent] + 1e-6) / mean - 1, 2)
            self.prices[agent] = min(max(self.prices[agent] * np.exp(0.08 * ahead), 0.2), 5)
            odds[agent] = (value / values.max() / self.prices[agent]) ** 1.5
        return odds / odds.sum()


RULES = {
    "soft": soft,
    "Remaining": plain_rules.Remaining,
    "Needy": Needy,
    "Priced": Priced,
    "Hopeful": plain_rules.Hopeful,
    "Urgent": plain_rules.Urgent,
    "squares": squares,
}


def kept(path: Path, measure: Any) -> Any:
    """Return what was saved at `path`, or measure and save it."""
    if not path.exists():
        path.write_text(json.dumps(measure()), encoding="utf-8")
    return json.loads(path.read_text(encoding="utf-8"))


def stressed(name: str, sizes: list[int], seconds: float) -> dict[str, Any]:
    """Play the default games up to the largest size in turn, each for its part of `seconds`."""
    rule = as_rule(RULES[name])
    ladders = Plan(None, None, NASH).ladders(rule.may_use_predictions)
    warm_up_search(ladders)
    a_share = seconds / sum(step.share for ladder in ladders for step in ladder)
    steps = [(step, number) for number, ladder in enumerate(ladders) for step in ladder]
    carried = [Carried() for _ in ladders]
    cases: list[nashgym.WorstCase] = []
    for step, ladder in sorted(steps, key=lambda pair: pair[0].game.agents):
        if step.game.agents > max(sizes):
            break
        # Games of one size may run side by side, so none is given another's find.
        elsewhere = finds_elsewhere(step, (c for c in cases if c.agents < step.game.agents))
        allowed = for_search(a_share * step.share)
        *_, result = Contest(step, Checker(0), carried[ladder], allowed, 0, elsewhere).run(rule)
        carried[ladder] = result.carried
        cases.append(result.case)
    return {f"{case.game}, {case.agents}": record_of(case) for case in cases}


def record_of(case: nashgym.WorstCase) -> dict[str, Any]:
    game = {
        "constraint": case.constraint,
        "agents": case.agents,
        "items": case.items,
        "weights": case.instance.weights.tolist(),
        "predictions": case.instance.origin.prediction_mode,
    }
    fields = ("ratio", "reach", "evaluations", "seconds", "found_by", "doubts")
    return {"game": game, **{field: getattr(case, field) for field in fields}}


def attacked(name: str, game: dict[str, Any], seconds: float, folder: Path) -> float | None:
    def measure() -> float | None:
        return nashgym.attack(RULES[name], **game, seconds=seconds).to_json()["ratio"]

    weighted = "-weighted" if len(set(game["weights"])) > 1 else ""
    label = f"{name}-{game['constraint'].partition(':')[0]}-{game['agents']}{weighted}"
    return kept(folder / f"attack-{label}.json", measure)


def share_of(found: float | None, reference: float | None) -> float:
    if found is None or found == reference or reference == 1:
        return 1.0
    return math.log(found) / math.log(reference or math.inf)


def attacks(experiment: Experiment, folder: Path) -> None:
    sizes = experiment.size(experiment.options.agents, [2])
    rows = []
    for name in experiment.size(experiment.options.rules, ["soft"]):
        measure = partial(stressed, name, sizes, experiment.size(SECONDS_FOR_GAMES, 0.1))
        run = kept(folder / f"stress-{name}-{max(sizes)}.json", measure)
        cases = {label: case for label, case in run.items() if case["game"]["agents"] in sizes}
        seconds = experiment.size(ATTACK_SECONDS, 0.05)
        shares = {
            label: share_of(case["ratio"], attacked(name, case["game"], seconds, folder))
            for label, case in cases.items()
        }
        least = min(shares, key=shares.__getitem__)
        reached = f"{sum(share >= TARGET for share in shares.values())} of {len(shares)}"
        median = f"{np.median(list(shares.values())):.0%}"
        misled = sum(shares[label] < case["reach"] for label, case in cases.items())
        rows.append([name, reached, median, f"{shares[least]:.0%}", least, misled])
    header = ["rule", "games at 90%", "median share", "least", "its game and agents"]
    experiment.table("stress-attacks", [*header, "below the trusted share"], rows)


def searched(name: str, constraint: str, agents: int, depth: float, folder: Path) -> dict[str, Any]:
    """Return what a game's search finds at this depth, with no find from a smaller game."""

    def measure() -> dict[str, Any]:
        game = Plan([as_constraint(constraint)], [agents], NASH).ladders(False)[0][0].game
        hunt = Hunt(Match(as_rule(RULES[name]), game), seed=round(10 * depth))
        hunt.play_starts(sources(game, rows_for(game), []), for_first=math.inf, for_more=0)
        hunt.search(Budget(evaluations=1))  # which tells whether it has a gradient
        each = depth_of(hunt.effort._replace(evaluations=1), game)
        hunt.search(Budget(evaluations=max(math.ceil(depth / each), LEAST_EVALUATIONS)))
        ratio = finite_or_none(math.exp(hunt.best.log_ratio))
        return {"ratio": ratio, **hunt.effort._asdict()}

    label = f"{name}-{constraint.partition(':')[0]}-{agents}-{depth:g}"
    return kept(folder / f"reach-{label}.json", measure)


def reach(experiment: Experiment, folder: Path) -> None:
    pairs = experiment.size(REACH_PAIRS, REACH_PAIRS[:1])
    sizes = experiment.size(DEPTHS, {2: (10, 20)})
    # With 128 agents, a game of `non-extreme` would take as long as all the others together.
    games = [
        (name, constraint, agents)
        for agents in sizes
        for name, constraint in pairs
        if agents < max(DEPTHS) or constraint != NON_EXTREME
    ]
    cases = [(*game, depth) for game in games for depth in sizes[game[-1]]]
    runs = experiment.map(searched, [(*case, folder) for case in cases])
    ratios = {case: run["ratio"] for case, run in zip(cases, runs, strict=True)}
    shares: dict[float, list[float]] = {}
    for game in games:
        depths = sizes[game[-1]]
        best = max((ratios[*game, depth] for depth in depths), key=lambda ratio: ratio or math.inf)
        for depth in depths[:-1]:
            shares.setdefault(depth, []).append(share_of(ratios[*game, depth], best))
    trusted = dict(REACH_BY_DEPTH)
    rows = [
        [
            f"{depth:,g}",
            len(found),
            *(f"{x:.0%}" for x in (np.median(found), min(found), trusted[depth])),
        ]
        for depth, found in sorted(shares.items())
    ]
    header = ["depth", "searches", "median share", "least share", "trusted"]
    experiment.table("stress-reach", header, rows)


def main() -> None:
    parts = {"attacks": attacks, "reach": reach}
    experiment = Experiment(
        __doc__,
        parts={"nargs": "+", "choices": list(parts), "default": list(parts)},
        rules={"nargs": "+", "choices": list(RULES), "default": list(RULES)},
        agents={"nargs": "+", "type": int, "default": [*DEFAULT_AGENTS, *MORE_AGENTS]},
    )
    folder = experiment.options.out / experiment.size("stress", "stress-quick")
    folder.mkdir(exist_ok=True)
    for part in experiment.options.parts:
        parts[part](experiment, folder)


if __name__ == "__main__":
    main()
