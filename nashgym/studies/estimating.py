"""A randomised allocator is scored on its mean shares over many runs, never on one draw."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from nashgym.adversaries.search.auto import play_scripts
from nashgym.adversaries.search.sampling import random_instances
from nashgym.adversaries.searching import Budget, Find, Search, SearchOver, make_legal
from nashgym.core.instance import Instance
from nashgym.game.chance import SEARCH_RUNS, Chance, averaged, chance_in
from nashgym.game.game import Match
from nashgym.objectives.base import Objective
from nashgym.results.replay import Replay
from nashgym.usercode.rules import MANY_RUNS, Rule
from nashgym.usercode.seeding import seeded_globals

_PROBED_ITEMS, _FINALISTS = 12, 8


def for_search(match: Match, seed: int) -> Match:
    """`match`, with its allocator averaged if another seed gives other shares."""
    rule, game = match.allocator, match.game
    if rule.is_built_in or rule.runs > 1:
        return match
    values = random_instances(game, 3, np.random.default_rng(seed))
    values[0], values[1] = 1, np.sign(values[1])  # chance is often used only for ties
    values = np.array(values[make_legal(game, values, np.ones_like(values[:, 0])), :_PROBED_ITEMS])
    if not len(values):
        return match
    with seeded_globals(seed):
        play = match.play(values, np.random.default_rng(seed))
    if chance_in(play, rule, seed + 1) is not Chance.DECIDES:
        return match
    return replace(match, allocator=replace(rule, runs=SEARCH_RUNS))


def fair_replay(
    instance: Instance, rule: Rule, objective: Objective, seed: int, **more: Any
) -> Replay:
    """One run if that repeats, and otherwise the mean of many."""
    if rule.runs == 1 and (replay := Replay(instance, rule, objective, seed, **more)).repeats():
        return replay
    return Replay(instance, averaged(rule, instance.items), objective, seed, **more)


def hardest_on_average(match: Match, finds: list[Find], seed: int, with_scripts: bool) -> Find:
    """Search has fitted the noise of its few runs, so its finds compete afresh."""
    careful = Match(averaged(match.allocator, match.game.items, MANY_RUNS // 8), match.game)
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
