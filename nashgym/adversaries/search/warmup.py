"""The kernels are compiled and loaded before the clock starts, and before any fork."""

import contextlib
import time
from functools import partial

import numpy as np

from nashgym.adversaries.search.auto import SMALL
from nashgym.adversaries.search.gradient_ascent import warm_up_ascent
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.runtime import Budget, Search, SearchOver
from nashgym.adversaries.search.thresholds import warm_up_thresholds
from nashgym.game.game import Match
from nashgym.numeric.solvers.batch import solve_batch
from nashgym.numeric.solvers.interior_point import interior_point, nash_demand
from nashgym.usercode.seeds import seeded_globals

# These only have to reach each kernel. What is found with them is thrown away.
_BUDGET = Budget(evaluations=3)
_TALL_AND_WIDE = ((6, 3), (3, 6))  # the interior-point method treats the two differently
_TOLERANCE = 1e-6
_SCREENED_ITEMS = 2100  # long enough for the solver to screen the items


def warm_up(match: Match) -> float:
    """Load the kernels that `match` needs, and return the seconds that one evaluation takes."""
    items, agents = match.game.shape
    # Each agent values its own items and the next agent's, which is quick to solve at any size.
    ahead = np.arange(agents) / agents - np.arange(items)[:, None] / items
    values = np.where(np.abs(ahead) <= 1 / min(items, agents), 1 - ahead / 2, 0.0)
    search = Search(match, _BUDGET, np.random.default_rng(0))
    seconds = 0.0
    with seeded_globals(0), contextlib.suppress(SearchOver):
        population = Population.scored(search, values[None])
        search.finds.clear()
        began = time.perf_counter()
        search.evaluate(values[None].copy())
        seconds = time.perf_counter() - began
        search.finds.clear()
        population.anneal(search, end=1.0, hot=np.ones(1), cold=1.0)
    with seeded_globals(0):
        warm_up_thresholds(match)
    if items * agents > SMALL:
        warm_up_solvers()
        warm_up_ascent(match)
    return seconds


def warm_up_solvers() -> None:
    """Load the solvers that a small instance never reaches."""
    rng = np.random.default_rng(0)
    for shape in _TALL_AND_WIDE:
        values = rng.random(shape)
        market = partial(nash_demand, np.full(shape[1], 1 / shape[1]))
        interior_point(values / values.sum(axis=0), market, _TOLERANCE)
    solve_batch(rng.random((1, _SCREENED_ITEMS, 2)), np.ones(2) / 2)
