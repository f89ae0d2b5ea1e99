"""The quality half of a stress test: the worst and the average case, beside published rules."""

import math
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from nashgym import streams
from nashgym.adversaries.lookup import AGENT_LIBRARY, shipped
from nashgym.adversaries.search.warmup import warm_up
from nashgym.core.display import finite_or_none, weights_text
from nashgym.core.instance import Instance
from nashgym.game.game import Match, make_match
from nashgym.game.outcome import Outcome
from nashgym.game.runs import ONE_RUN, SEARCH_RUNS, Runs
from nashgym.studies.stress.checks import Checker, shares_of
from nashgym.studies.stress.contest import RIVALS
from nashgym.studies.stress.games import WEIGHTS, Ladder, Plan, weights_for
from nashgym.studies.stress.probes import probe
from nashgym.studies.stress.schedule import Schedule
from nashgym.studies.stress.soundness import StressTest
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.objectives import as_objective, is_spec_of
from nashgym.usercode.rules import Rule, as_rule

STREAMS = ("iid", "markov", "blockwise", "corrupted", "periodic")

# The average case is the mean of two streams, each long enough for a rule to settle.
_STREAM_ITEMS = 200
_STREAM_REPEATS = 2
# A slow rule starts no further stream after this part of the time, or these seconds.
_FOR_STREAMS = 0.05
_LEAST_FOR_STREAMS = 2.0

# The kind, items and agents of the instances on which traits are tried. None has ties.
_TRAIT_PROBES = (("uniform", 6, 3), ("sparse", 6, 3), ("uniform", 3, 2), ("sparse", 8, 4))
_TRAIT_SCALE = 16.0  # a power of two, so that scaling rounds nothing
_TRAIT_SCALES = 4  # further agents repeat them, so that no value overflows
_TRAIT_WEIGHT = 8
_TRAIT_SLACK = 1e-7  # for rounding
_TRAIT_RUNS = 256
_RANDOMISED_TRAIT_SLACK = 0.2  # over four standard deviations of the difference of two means

# Streams by the heading of their column.
_Streams = dict[str, list[Instance]]


def warm_up_search(ladders: list[Ladder]) -> None:
    """Load here what each sandbox would otherwise load again."""
    if not ladders:
        return
    for first, *_ in ladders:
        warm_up(Match(as_rule("uniform"), first.game))
    for spec in RIVALS:
        warm_up(make_match(spec, "free", 2))
    # These are large enough for gradient ascent, on a written gradient and on a recorded one.
    for spec in ("myopic-greedy", "p-greedy"):
        warm_up(make_match(spec, agents=8, items=16))
    for name in AGENT_LIBRARY.names():
        shipped(name).episode(make_match("uniform"))


def score_games(test: StressTest, plan: Plan, ladders: list[Ladder], jobs: int) -> None:
    """Add the traits, the average case and the worst case of each game to the findings."""
    findings = test.findings
    rivals = [as_rule(spec) for spec in RIVALS if spec != test.sandbox.rule.spec]
    findings.parameters |= {rival.spec: rival.played_parameters for rival in rivals}
    findings.traits = test.attempt(partial(_traits, checker=test.checker)) or {}
    _score_averages(test, _streams(plan, ladders[0], test.checker), rivals)
    if required := test.checker.required:
        ladders = plan.ladders_for_breaches(required) + ladders
    Schedule(test, ladders + _ladders_for_guarantees(test, plan), jobs).run()


def _ladders_for_guarantees(test: StressTest, plan: Plan) -> list[Ladder]:
    """Return games for guarantees that are on another objective, or assume no constraint."""

    def objectives(rule: Rule) -> list[str]:
        # A constructor that fails is reported with an instance.
        shares_of(rule, probe(0, 0, test.checker.scope), 0)
        return sorted({g.objective for g in rule.guarantees() if g.kind == "finite"})

    free = as_constraint("free")
    return [
        plan.ladder_for_guarantee(constraint, as_objective(objective))
        for objective in test.attempt(objectives) or []
        for constraint in (free, *plan.asked_constraints)
        if not is_spec_of(plan.objective, objective) or constraint is free
    ]


def _streams(plan: Plan, ladder: Ladder, checker: Checker) -> _Streams:
    agents = plan.size_near(len(WEIGHTS))
    weights = ladder[0].game.unequal_weights or weights_for(agents)
    types = streams.uniform_types(agents, seed=checker.seed)

    def drawn(name: str) -> Iterator[Instance]:
        for repeat in range(_STREAM_REPEATS):
            stream = getattr(streams, name)(types, _STREAM_ITEMS, seed=checker.seed + repeat)
            yield checker.scope.within_range(stream)

    weighted = [stream.replace(weights=weights) for stream in drawn("iid")]
    plain = {name: list(drawn(name)) for name in STREAMS}
    return plain | {f"iid, weights {weights_text(weights)}": weighted}


def _score_averages(test: StressTest, inputs: _Streams, rivals: list[Rule]) -> None:
    checker = test.checker
    seconds = max(_FOR_STREAMS * test.seconds_left, _LEAST_FOR_STREAMS)

    def ratio_on(name: str, rule: Rule) -> float | None:
        is_randomised = checker.is_randomised and not rule.is_deterministic
        runs = Runs(SEARCH_RUNS, checker.score) if is_randomised else ONE_RUN
        plays = (
            Outcome(stream, rule, checker.objective, checker.seed, runs=runs)
            for stream in inputs[name]
        )
        return finite_or_none(math.exp(np.mean([math.log(play.ratio_of_all) for play in plays])))

    def ratios_in_time(rule: Rule) -> dict[str, float | None]:
        end = time.monotonic() + seconds
        return {name: ratio_on(name, rule) for name in inputs if time.monotonic() < end}

    if not (own := test.attempt(ratios_in_time, seconds)):
        return
    test.findings.average = {test.sandbox.rule.spec: own} | {
        rival.spec: {name: ratio_on(name, rival) for name in own} for rival in rivals
    }
    for name in inputs:
        if name not in own:
            test.findings.left_out[f"the average case on {name}"] = "the rule is too slow"


def _traits(rule: Rule, checker: Checker) -> dict[str, bool]:
    """Return whether the rule has each trait, where True means that no probe showed otherwise."""
    runs = Runs(_TRAIT_RUNS) if checker.is_randomised else ONE_RUN
    slack = _RANDOMISED_TRAIT_SLACK if checker.is_randomised else _TRAIT_SLACK
    play = partial(shares_of, rule, seed=checker.seed, runs=runs)
    rng = np.random.default_rng(checker.seed)
    traits: dict[str, bool] = {}
    for kind, items, agents in _TRAIT_PROBES:
        instance = checker.scope.draw(kind, (items, agents), rng)
        agents = instance.agents
        values = instance.values
        shares = play(instance)
        scaled = play(Instance(values * _TRAIT_SCALE ** (np.arange(agents) % _TRAIT_SCALES)))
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
