"""A randomised allocator is scored on many runs, never on one draw."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from nashgym.adversaries.search.auto import play_scripts
from nashgym.adversaries.search.islands import THE_START
from nashgym.adversaries.search.runtime import Budget, Find, Search, SearchOver, make_legal
from nashgym.adversaries.search.sampling import random_instances
from nashgym.core.instance import MEAN_SHARES, Instance
from nashgym.game.game import Match
from nashgym.game.outcome import Outcome
from nashgym.game.randomness import Randomness, randomness_of
from nashgym.game.runs import MANY_RUNS, SEARCH_RUNS, Runs
from nashgym.objectives.base import Objective
from nashgym.results.replay import Replay
from nashgym.studies.evaluation import make_replay
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals

# The probe for chance is short, since every attack on a user's rule pays for it.
_PROBES = 3  # equal values, zeros and ones, and a random instance
_PROBED_ITEMS = 12

_FINALISTS = 8  # together they cost as many runs as one estimate
_AMPLE_EVALUATIONS = 1000  # more than there are finalists and scripts


def for_search(match: Match, seed: int) -> Match:
    """Return `match`, with several runs if its allocator is randomised."""
    if len(match.members) > 1:
        return match.with_each(lambda member: for_search(member, seed))
    rule = match.allocator
    game = match.game
    if rule.is_deterministic or match.is_randomised:
        return match
    values = random_instances(game, _PROBES, np.random.default_rng(seed))
    # Chance is often used only for ties.
    values[0] = 1
    values[1] = np.sign(values[1])
    is_legal = make_legal(game, values, np.ones_like(values[:, 0]))
    values = np.array(values[is_legal, :_PROBED_ITEMS])
    if not len(values):
        return match
    rule = replace(rule, horizon=game.items)
    with seeded_globals(seed):
        play = replace(match, allocator=rule).play(values, np.random.default_rng(seed))
    if randomness_of(play, rule, seed + 1) is not Randomness.RANDOMISED:
        return match
    return replace(match, runs=match.runs.times(SEARCH_RUNS))


def for_estimate(match: Match, most: int = MANY_RUNS) -> Match:
    """Return `match`, with up to `most` runs for each randomised allocator."""

    def estimating(member: Match) -> Match:
        runs = member.runs.estimating(member.game.items, most)
        return replace(member, runs=runs) if member.is_randomised else member

    return match.with_each(estimating)


def fair_replay(
    instance: Instance,
    rule: Rule,
    objective: Objective,
    seed: int,
    score: str = MEAN_SHARES,
    **more: Any,
) -> Replay:
    """Return the replay of one run, or of many if the rule is randomised."""
    runs = Runs(score=score)
    outcome = Outcome(instance, rule, objective, seed, runs=runs, **more)
    if not outcome.is_randomised:
        return make_replay(outcome)
    return make_replay(
        Outcome(instance, rule, objective, seed, runs=runs.estimating(instance.items), **more)
    )


def hardest_on_average(match: Match, finds: list[Find], seed: int, with_scripts: bool) -> Find:
    """Return the best find on fresh runs, since search has fitted the noise of its own few."""
    careful = for_estimate(match, MANY_RUNS // _FINALISTS)
    search = Search(
        careful, Budget(evaluations=_AMPLE_EVALUATIONS), np.random.default_rng(seed + 1)
    )
    ranked = sorted(finds, key=lambda find: -find.log_ratio)
    starts = [find for find in ranked[_FINALISTS:] if find.by == THE_START]
    with seeded_globals(seed + 1), contextlib.suppress(SearchOver):
        for find in ranked[:_FINALISTS] + starts:
            search.method = find.by
            search.offer(find.values)
        if with_scripts:
            play_scripts(search)
    return search.finds[-1]
