"""The quality half of a stress test: the worst and the average case, beside published rules."""

import math
import time
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from nashgym import streams
from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.lookup import AGENT_LIBRARY, shipped
from nashgym.adversaries.search.enlargements import carried
from nashgym.adversaries.search.islands import Islands
from nashgym.adversaries.search.runtime import Budget, Search
from nashgym.adversaries.search.sampling import batch_size, random_instances
from nashgym.adversaries.search.warmup import warm_up
from nashgym.core.arrays import Floats
from nashgym.core.display import finite_or_none, weights_text
from nashgym.core.instance import Instance, Origin, origin_of
from nashgym.game.game import Game, GameOptions, Match, make_match
from nashgym.game.outcome import Outcome
from nashgym.game.runs import ONE_RUN, SEARCH_RUNS, Runs
from nashgym.objectives.base import Objective
from nashgym.results.replay import Replay
from nashgym.results.scorecard import WorstCase
from nashgym.studies.attack import run_attack
from nashgym.studies.stored_game import records_for
from nashgym.studies.stress.checks import Checker, shares_of
from nashgym.studies.stress.probes import of_kind, probe
from nashgym.studies.stress.soundness import StressTest
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.objectives import is_spec_of
from nashgym.usercode.rules import Rule, as_rule
from nashgym.usercode.seeds import seeded_globals

RIVALS = (
    "uniform", "proportional", "myopic-greedy", "set-aside-greedy", "half-and-half:ratio=1",
    "rounded-greedy:ratio=4", "pace",
)  # fmt: skip
STREAMS = ("iid", "markov", "blockwise", "corrupted", "periodic")

# The average case is the mean of two streams, each long enough for a rule to settle.
_STREAM_AGENTS = 4
_STREAM_ITEMS = 200
_STREAM_REPEATS = 2
_WEIGHTS = (1, 2, 4, 8)  # far enough apart to show a rule that misuses them
# Bounds under ε are asymptotic, so those games are longer.
_ITEMS_AN_AGENT = 2
_ITEMS_AN_AGENT_UNDER_EPSILON = 4

# The kind, items and agents of the instances on which traits are tried. None has ties.
_TRAIT_PROBES = (("uniform", 6, 3), ("sparse", 6, 3), ("uniform", 3, 2), ("sparse", 8, 4))
_TRAIT_SCALE = 16.0  # a power of two, so that scaling rounds nothing
_TRAIT_WEIGHT = 8
_TRAIT_SLACK = 1e-7  # for rounding
_TRAIT_RUNS = 256
_RANDOMISED_TRAIT_SLACK = 0.2  # over four standard deviations of the difference of two means

# An evaluation is timed alone, and then in a few batches if those fit in a moment.
_TIMING_SECONDS = 0.1
_TIMED_BATCHES = 3
_TIMED_BATCH_SIZE = 32
_TIMING_OFFSET = 1e-3  # makes every value positive, so that no instance is skipped as illegal
# Even the slowest rule meets a few of the starts.
_LEAST_EVALUATIONS = 20
# What a search costs for each evaluation, over a bare play and solve.
_SEARCH_OVERHEAD = 1.3

# By allocator, and by all of the game but its size.
_Finds = dict[tuple[str, Hashable], Floats]


def game_of(options: GameOptions) -> Game:
    """Return the game, with as many items as a stress test gives it."""
    game = options.make()
    has_epsilon = game.constraint.name == "non-extreme"
    items = game.agents * (_ITEMS_AN_AGENT_UNDER_EPSILON if has_epsilon else _ITEMS_AN_AGENT)
    return game.options._replace(items=items).make()


def warm_up_rivals(games: list[Game]) -> None:
    for game in games:
        warm_up(Match(as_rule("uniform"), game))
        _hardest_start(Match(as_rule("uniform"), game), None)
    for spec in RIVALS if games else ():
        warm_up(make_match(spec, "free", 2))


def score(test: StressTest, games: list[Game]) -> None:
    """Add the traits, the worst case of each game and the average case to the findings."""
    findings = test.findings
    checker = test.checker
    findings.traits = test.attempt(lambda rule: _traits(rule, checker)) or {}
    runs = Runs(SEARCH_RUNS) if checker.is_randomised else ONE_RUN
    rivals = [as_rule(spec) for spec in RIVALS if spec != test.sandbox.rule.spec]
    # Each game, and the list for its result. One without a list is there to test a guarantee.
    searches: list[tuple[Game, list[WorstCase] | None]] = [(game, findings.worst) for game in games]
    if not games[0].unequal_weights:
        weighted = GameOptions(objective=checker.objective, weights=_WEIGHTS)
        searches.append((game_of(weighted), findings.weighted))
    searches += [(game, None) for game in _games_for_guarantees(test, games)]
    # A larger game needs more evaluations, and each costs more. The last share is the averages'.
    shares = [game.agents / (1 if kept is findings.worst else 2) for game, kept in searches] + [1]
    smaller: _Finds = {}
    for index, (game, kept) in enumerate(searches):
        if test.keeps_hanging:
            test.note("The other searches were left out, because it hangs.")
            return
        test.show(f"searching {game}")
        seconds = max(test.seconds_left, 0) * shares[index] / sum(shares[index:])
        case = _search(test, game, runs, [] if kept is None else rivals, seconds, smaller)
        if case:
            _examine(test, case.instance, kept is findings.worst)
        if case and kept is not None:
            kept.append(case)
    weights = np.array(games[0].unequal_weights or _WEIGHTS, dtype=float)
    average = partial(
        _average_case, objective=checker.objective, weights=weights, seed=checker.seed
    )
    if own := test.attempt(partial(average, runs=runs)):
        findings.average = {test.sandbox.rule.spec: own} | {
            rival.spec: average(rival) for rival in rivals
        }


def _games_for_guarantees(test: StressTest, games: list[Game]) -> list[Game]:
    """Return games for guarantees that are on another objective, or assume no constraint."""

    def objectives(rule: Rule) -> list[str]:
        shares_of(rule, probe(0, 0), 0)  # a constructor that fails is reported with an instance
        return sorted({g.objective for g in rule.guarantees() if g.kind == "finite"})

    free = as_constraint("free")
    asked = {game.constraint.spec: game.constraint for game in games}
    middle = games[len(games) // 2]
    return [
        game_of(middle.options._replace(constraint=constraint, objective=objective))
        for objective in test.attempt(objectives) or []
        for constraint in (free, *asked.values())
        if not is_spec_of(middle.objective, objective) or constraint is free
    ]


def _search(
    test: StressTest, game: Game, runs: Runs, rivals: list[Rule], seconds: float, smaller: _Finds
) -> WorstCase | None:
    """Attack the rule and its rivals on one budget, or return None if that fails.

    Each starts from its find in the game before, and leaves the new one in `smaller`.
    """
    family = game.constraint.spec, game.objective.spec, game.unequal_weights

    def match_of(rule: Rule) -> Match:
        return Match(rule, game, ONE_RUN if rule.is_deterministic else runs)

    def cost_of(rule: Rule) -> float:
        return _seconds_an_evaluation(match_of(rule))

    def attack(rule: Rule) -> tuple[Instance, Floats]:
        before = smaller.get((rule.spec, family))
        replay = _worst_case(match_of(rule), evaluations, test.checker.seed, before)
        return replay.instance, replay.shares

    if (own_cost := test.attempt(cost_of)) is None:
        return None
    affordable = seconds / (own_cost + sum(map(cost_of, rivals))) / _SEARCH_OVERHEAD
    rounded = int(float(f"{affordable:.2g}"))  # two digits read well in the table
    evaluations = max(rounded, _LEAST_EVALUATIONS)
    if (found := test.attempt(attack, seconds)) is None:
        return None
    hardest, shares = found
    theirs = {rival.spec: attack(rival)[0] for rival in rivals}
    for spec, instance in (theirs | {test.sandbox.rule.spec: hardest}).items():
        smaller[spec, family] = instance.values
    ratios = {spec: origin_of(instance).ratio for spec, instance in theirs.items()}
    return WorstCase(instance=hardest, shares=shares, evaluations=evaluations, rivals=ratios)


def _examine(test: StressTest, instance: Instance, is_claimed: bool) -> None:
    checker = test.checker if is_claimed else replace(test.checker, max_ratio=None)
    case = instance.replace(origin=Origin(constraint=origin_of(instance).constraint))
    if fault := test.sandbox.call(lambda rule: checker.examine(rule, case)):
        test.report(fault, checker)


def _seconds_an_evaluation(match: Match) -> float:
    """Return the least of a few timings, because the first in a new process is slow."""
    rng = np.random.default_rng(0)
    deadline = time.perf_counter() + _TIMING_SECONDS
    counts = [1] + [batch_size(match, _TIMED_BATCH_SIZE)] * _TIMED_BATCHES
    costs = []
    for count in counts:
        values = random_instances(match.game, count, rng)
        began = time.perf_counter()
        Search(match, Budget(None, count), rng).evaluate(values + _TIMING_OFFSET)
        costs.append((time.perf_counter() - began) / count)
        if time.perf_counter() + len(counts) * min(costs) > deadline:
            break
    return min(costs)


def _worst_case(match: Match, evaluations: int, seed: int, smaller: Floats | None) -> Replay:
    """Search, from the scripts, the records, the shipped policies and a `smaller` game's find."""
    budget = Budget(None, evaluations)
    start = _hardest_start(match, smaller)
    return run_attack(Islands(ADVERSARIES.make("auto"), match, budget, seed, start)).replay


def _hardest_start(match: Match, smaller: Floats | None) -> Floats | None:
    game = match.game
    fitting = records_for(game)
    fits = smaller is not None and np.less_equal(smaller.shape, game.shape).all()
    if smaller is not None and fits and game.admits(larger := carried(match, np.array(smaller))):
        fitting = np.concatenate([fitting, larger[None]])
    learned = [shipped(name).episode(match) for name in AGENT_LIBRARY.names()]
    fitting = np.array([*fitting, *filter(game.admits, learned)])
    if not len(fitting):
        return None
    with seeded_globals(0):
        log_ratios = match.log_ratios(fitting, np.random.default_rng(0))
    return np.array(fitting[log_ratios.argmax()])


def _average_case(
    rule: Rule, objective: Objective, weights: Floats, seed: int, runs: Runs = ONE_RUN
) -> dict[str, float | None]:
    def ratio_on(name: str, weights: Floats) -> float | None:
        types = streams.uniform_types(len(weights), seed=seed)
        stream = getattr(streams, name)
        instances = (stream(types, _STREAM_ITEMS, seed=seed + n) for n in range(_STREAM_REPEATS))
        plays = (
            Outcome(each.replace(weights=weights), rule, objective, seed, runs=runs)
            for each in instances
        )
        return finite_or_none(math.exp(np.mean([play.log_ratio for play in plays])))

    ratios = {name: ratio_on(name, np.ones(_STREAM_AGENTS)) for name in STREAMS}
    return ratios | {f"iid, weights {weights_text(weights)}": ratio_on("iid", weights)}


def _traits(rule: Rule, checker: Checker) -> dict[str, bool]:
    """Return whether the rule has each trait, where True means that no probe showed otherwise."""
    runs = Runs(_TRAIT_RUNS) if checker.is_randomised else ONE_RUN
    slack = _RANDOMISED_TRAIT_SLACK if checker.is_randomised else _TRAIT_SLACK
    play = partial(shares_of, rule, seed=checker.seed, runs=runs)
    rng = np.random.default_rng(checker.seed)
    traits: dict[str, bool] = {}
    for kind, items, agents in _TRAIT_PROBES:
        instance = of_kind(kind, items, agents, rng)
        values = instance.values
        shares = play(instance)
        scaled = play(Instance(values * _TRAIT_SCALE ** np.arange(agents)))
        mirrored = play(Instance(values[:, ::-1]))[:, ::-1]
        used = (shares * (values > 0)).sum(axis=1)[values.any(axis=1)]
        heavier = play(Instance(values, weights=[_TRAIT_WEIGHT] + [1] * (agents - 1)))
        lost = (shares - heavier)[:, 0] @ values[:, 0] / instance.totals[0]
        errors = {
            "scale-free": scaled - shares,
            "symmetric among agents": mirrored - shares,
            "nothing wasted": used - 1,
            "more weight never hurts": np.maximum(lost, 0),
        }
        for trait, error in errors.items():
            traits[trait] = traits.get(trait, True) and bool(np.abs(error).max() <= slack)
    return traits
