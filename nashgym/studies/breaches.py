"""A required property is an objective that must not exceed 1. This searches for a breach of it."""

import math
from dataclasses import replace

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.search.islands import Islands
from nashgym.adversaries.search.runtime import Budget
from nashgym.core.arrays import Floats
from nashgym.core.instance import EACH_RUN
from nashgym.core.progress import Progress, silent
from nashgym.game.game import Match
from nashgym.game.runs import MANY_RUNS, Runs
from nashgym.numeric.meter import UnprovedError
from nashgym.objectives.base import Objective
from nashgym.proofs.exact_play import QUICK_EFFORT
from nashgym.results.attack import Attack
from nashgym.results.breach import BreachSearch
from nashgym.studies.attack import run_attack
from nashgym.studies.evaluation import make_verification
from nashgym.usercode.seeds import seeded_globals

# In log ratio. A rule's float constants, such as 1/3, leave a smaller excess even in exact play.
ROUNDING = 1e-9

# A randomised rule's breach must stand out from the spread among batches of runs.
_BATCHES = 8
_RUNS_FOR_A_VERDICT = 16 * MANY_RUNS  # so that a breach of a few percent shows
_FRESH_SEED = 2_000_003  # any that no search uses
_STANDARD_ERRORS = 5  # many, since a run of `harden` makes hundreds of these tests


def search_for_breach(
    match: Match,
    required: Objective,
    budget: Budget,
    seed: int,
    *,
    start: Floats | None = None,
    jobs: int = 1,
    progress: Progress = silent,
) -> BreachSearch:
    """Attack the match under `required` in place of its objective, and judge what is found.

    On Ctrl-C it raises `Interrupted`, as `run_attack` does.
    """
    match = under(match, required)
    islands = Islands(ADVERSARIES.make("auto"), match, budget, seed, start)
    attack = run_attack(islands, jobs, progress)
    if attack.replay.log_ratio <= ROUNDING and not attack.starved_fraction:
        return BreachSearch(found=False, attack=attack)
    if not attack.repeatable and attack.score == EACH_RUN:  # one run's breach is no noise
        return BreachSearch(found=True, attack=attack)
    if not attack.repeatable:
        found = is_beyond_noise(match, attack.instance.values, _RUNS_FOR_A_VERDICT)
        return BreachSearch(found=found, attack=attack)
    return _checked_exactly(match, attack)


def under(match: Match, objective: Objective) -> Match:
    """Return the same match with another objective."""
    return replace(match, game=replace(match.game, objective=objective))


def is_beyond_noise(match: Match, values: Floats, most_runs: int = MANY_RUNS) -> bool:
    """Return whether fresh runs of a randomised rule show a ratio above 1 on this instance."""
    rng = np.random.default_rng(_FRESH_SEED)
    runs = Runs.for_estimate(match.game.items, most_runs).count

    def log_ratios(batches: int) -> Floats:
        batched = replace(match, runs=match.runs.times(runs // batches))
        return batched.log_ratios(np.array([values] * batches), rng)

    with seeded_globals(_FRESH_SEED):
        estimate = log_ratios(1)[0]
        if math.isinf(estimate) or estimate <= ROUNDING or match.runs.scores_each:
            return bool(estimate > ROUNDING)
        samples = log_ratios(_BATCHES)
    # A batch in which an agent starves counts as twice the estimate, so that the spread is finite.
    spread = np.where(np.isinf(samples), 2 * estimate, samples).std(ddof=1)
    return bool(estimate > _STANDARD_ERRORS * spread / math.sqrt(_BATCHES))


def _checked_exactly(match: Match, attack: Attack) -> BreachSearch:
    """Return the verdict on a find above 1. A short attack may have had no time to check it."""
    game = match.game
    try:
        check = make_verification(
            attack.instance, match.allocator, game.constraint, game.objective, effort=QUICK_EFFORT
        )
    except UnprovedError:  # too long to prove, which is no reason to pass the rule
        return BreachSearch(found=True, attack=attack)
    is_breach = check.legal and math.log(check.ratio) > ROUNDING
    return BreachSearch(found=is_breach, attack=replace(attack, verified=check.passed))
