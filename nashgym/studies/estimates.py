"""A randomised allocator is scored on its mean shares over many runs, never on one draw."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from nashgym.adversaries.search.auto import play_scripts
from nashgym.adversaries.search.runtime import Budget, Find, Search, SearchOver, make_legal
from nashgym.adversaries.search.sampling import random_instances
from nashgym.core.instance import Instance
from nashgym.game.game import Match
from nashgym.game.outcome import Outcome
from nashgym.game.randomness import Randomness, randomness_of
from nashgym.game.runs import MANY_RUNS, SEARCH_RUNS, Runs
from nashgym.objectives.base import Objective
from nashgym.results.replay import Replay
from nashgym.studies.evaluation import make_replay
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals

_PROBED_ITEMS, _FINALISTS = 12, 8


def for_search(match: Match, seed: int) -> Match:
    """Return `match`, with several runs if its allocator is randomised."""
    rule, game = match.allocator, match.game
    if rule.is_deterministic or match.is_randomised:
        return match
    values = random_instances(game, 3, np.random.default_rng(seed))
    values[0], values[1] = 1, np.sign(values[1])  # chance is often used only for ties
    values = np.array(values[make_legal(game, values, np.ones_like(values[:, 0])), :_PROBED_ITEMS])
    if not len(values):
        return match
    with seeded_globals(seed):
        play = match.play(values, np.random.default_rng(seed))
    if randomness_of(play, rule, seed + 1) is not Randomness.RANDOMISED:
        return match
    return replace(match, runs=Runs(SEARCH_RUNS))


def fair_replay(
    instance: Instance, rule: Rule, objective: Objective, seed: int, **more: Any
) -> Replay:
    """Return the replay of one run, or of the mean of many if the rule is randomised."""
    outcome = Outcome(instance, rule, objective, seed, **more)
    if not outcome.is_randomised:
        return make_replay(outcome)
    return make_replay(
        Outcome(instance, rule, objective, seed, runs=Runs.for_estimate(instance.items), **more)
    )


def hardest_on_average(match: Match, finds: list[Find], seed: int, with_scripts: bool) -> Find:
    """Search has fitted the noise of its few runs, so its finds compete afresh."""
    careful = replace(match, runs=Runs.for_estimate(match.game.items, MANY_RUNS // 8))
    search = Search(careful, Budget(None, 1000), np.random.default_rng(seed + 1))
    ranked = sorted(finds, key=lambda find: -find.log_ratio)
    with seeded_globals(seed + 1), contextlib.suppress(SearchOver):
        for find in [
            *ranked[:_FINALISTS],
            *(f for f in ranked[_FINALISTS:] if f.by == "the start"),
        ]:
            search.method = find.by
            search.offer(find.values)
        if with_scripts:
            play_scripts(search)
    return search.finds[-1]
