"""`learn` ends with attacks on its best network that training never saw, and on its rivals."""

import contextlib
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from nashgym.adversaries.search.auto import Auto, play_scripts
from nashgym.adversaries.search.islands import Islands
from nashgym.adversaries.search.runtime import Budget, Search, SearchOver
from nashgym.allocators.base import ALLOCATORS
from nashgym.core.arrays import Floats
from nashgym.core.display import finite_or_none
from nashgym.core.instance import Instance
from nashgym.core.specs import join_spec
from nashgym.game.game import Game, Match
from nashgym.results.learning import SizeResult
from nashgym.storage.floor_library import floor_for
from nashgym.storage.rival_library import rows_for
from nashgym.studies.attack import run_attack
from nashgym.studies.learn.rounds import Candidate, Learner
from nashgym.studies.stored_game import records_for
from nashgym.studies.tuning import FRESH_SEED
from nashgym.usercode.rules import Rule, as_rule

# Parts of the budget. They leave a little of what the rounds do for the exact checks.
_CHOOSING = 0.005  # for each contender that may be the best
_COLD = 0.08
_WARM = 0.02
_ALL_RIVALS = 0.025
_BEST_RIVALS = 0.035
_FINALISTS = 3  # of the rivals at each size; the others are out of reach already
_AMPLE = Budget(evaluations=10_000)  # more than there are starts and scripts


class _Found(NamedTuple):
    ratio: float
    instance: Instance
    verified: bool
    evaluations: int
    doubts: list[str]


class _Attempt(NamedTuple):
    """An attack to make. It starts from the hardest of `starts`, or without any from cold."""

    rule: Rule
    size: int
    starts: list[Floats]


def rivals_in(game: Game) -> list[Rule]:
    """Return every built-in rule, and under a p-mean also the one that is greedy for it."""
    specs = list(ALLOCATORS.built_in)
    if game.objective.power:
        specs.append(join_spec("p-greedy", {"p": game.objective.power}))
    return list(map(as_rule, specs))


def close(learner: Learner, name: str) -> tuple[Candidate, list[SizeResult], list[Instance]]:
    """Return the best network, its figures at each size, and the instances that have them."""
    best = learner.leader(_CHOOSING) or learner.latest
    rule = learner.rule_of(best, name)
    sizes = range(len(learner.games))
    known = [
        [*pool.instances, *records_for(game), *(row.worth for row in rows_for(game).values())]
        for pool, game in zip(learner.pools, learner.games, strict=True)
    ]
    cold = _on_every_core(learner, [_Attempt(rule, size, []) for size in sizes], _COLD)
    warm = _on_every_core(learner, [_Attempt(rule, size, known[size]) for size in sizes], _WARM)
    rivals = _attack_rivals(learner, known)
    results = []
    instances = []
    for game, fresh, trained, others in zip(learner.games, cold, warm, rivals, strict=True):
        worst = max(fresh, trained, key=lambda found: found.ratio)
        floor = floor_for(game)
        instances.append(worst.instance)
        results.append(
            SizeResult(
                agents=game.agents,
                items=game.items,
                fresh=finite_or_none(fresh.ratio),
                ratio=finite_or_none(worst.ratio),
                verified=worst.verified,
                floor=floor.floor if floor else None,
                rivals={spec: finite_or_none(found.ratio) for spec, found in others.items()},
                doubtful_rivals=[spec for spec, found in others.items() if found.doubts],
                doubts=worst.doubts,
            )
        )
    return best, results, instances


def _attack_rivals(learner: Learner, known: list[list[Floats]]) -> list[dict[str, _Found]]:
    """Attack every rival briefly, from all that is known, and then the best of them for longer."""
    rules = {rule.spec: rule for rule in rivals_in(learner.games[0])}
    attempts = [
        _Attempt(rule, size, starts) for size, starts in enumerate(known) for rule in rules.values()
    ]
    found: list[dict[str, _Found]] = [{} for _ in learner.games]
    for attempt, result in zip(attempts, _once_each(learner, attempts, _ALL_RIVALS), strict=True):
        found[attempt.size][attempt.rule.spec] = result
    finalists = [
        _Attempt(rules[spec], size, [by_spec[spec].instance.worth])
        for size, by_spec in enumerate(found)
        for spec in sorted(by_spec, key=lambda spec: by_spec[spec].ratio)[:_FINALISTS]
    ]
    for attempt, result in zip(
        finalists, _on_every_core(learner, finalists, _BEST_RIVALS), strict=True
    ):
        by_spec = found[attempt.size]
        if result.ratio > by_spec[attempt.rule.spec].ratio:
            by_spec[attempt.rule.spec] = result
    return found


def _on_every_core(learner: Learner, attempts: list[_Attempt], part: float) -> list[_Found]:
    """Return the hardest find of each attempt, made so often that no core is left idle."""
    copies = learner.shares // math.gcd(learner.shares, len(attempts))
    found = _once_each(learner, attempts * copies, part)
    return [
        max(found[first :: len(attempts)], key=lambda each: each.ratio)
        for first in range(len(attempts))
    ]


def _once_each(learner: Learner, attempts: list[_Attempt], part: float) -> list[_Found]:
    budget = learner.each_of(len(attempts), part)
    first_seed = learner.run.seed + FRESH_SEED
    tasks = [
        partial(_run_attempt, each, budget, seed) for seed, each in enumerate(attempts, first_seed)
    ]
    is_own = attempts[0].rule.name not in ALLOCATORS.built_in
    doing = f"closing attacks on {'the best network' if is_own else 'the built-in rules'}"
    found = learner.results(tasks, doing)
    learner.count(sum(each.evaluations for each in found))
    return found


def _run_attempt(attempt: _Attempt, budget: Budget, seed: int, games: list[Game]) -> _Found:
    game = games[attempt.size]
    match = Match(attempt.rule, game)
    start = None
    if attempt.starts:
        # This is apart from the budget, since a short attack has no time for all the scripts.
        search = Search(match, _AMPLE, np.random.default_rng(seed))
        with contextlib.suppress(SearchOver):
            search.evaluate(np.array(attempt.starts))
            play_scripts(search)
        start = search.finds[-1].values if search.finds else None
    found = run_attack(Islands(Auto(), match, budget, seed, start))
    return _Found(found.ratio, found.instance, found.verified, found.evaluations, found.doubts)
