"""Compiling and loading the kernels before the clock starts, and before any fork."""

import contextlib
import time
from functools import partial

import numpy as np

from nashgym.adversaries.search.auto import SMALL
from nashgym.adversaries.search.gradient_ascent import Climb
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.runtime import Budget, Search, SearchOver
from nashgym.game.game import Match, make_match
from nashgym.numeric.solvers.batch import solve_batch
from nashgym.numeric.solvers.interior_point import interior_point, nash_demand
from nashgym.usercode.seeds import seeded_globals


def warm_up(match: Match) -> float:
    """Returns the seconds that one evaluation takes."""
    items, agents = match.game.shape
    # Each agent values its own items and the next agent's, which is quick to solve at any size.
    ahead = np.arange(agents) / agents - np.arange(items)[:, None] / items
    values = np.where(np.abs(ahead) <= 1 / min(items, agents), 1 - ahead / 2, 0.0)
    search, seconds = Search(match, Budget(None, 3), np.random.default_rng(0)), 0.0
    with seeded_globals(0), contextlib.suppress(SearchOver):
        population = Population.scored(search, values[None])
        search.finds.clear()
        began = time.perf_counter()
        search.evaluate(values[None].copy())
        seconds = time.perf_counter() - began
        search.finds.clear()
        population.anneal(search, 1.0, np.ones(1), 1.0)
    if items * agents > SMALL:
        warm_up_solvers()
    if items * agents > SMALL and match.has_gradient:
        search = Search(make_match("myopic-greedy"), Budget(None, 3), search.rng)
        Climb(np.ones(search.game.shape), 0.1, 0.1).advance(search, 0.5)
    return seconds


def warm_up_solvers() -> None:
    """Those that a small instance never reaches."""
    rng = np.random.default_rng(0)
    for shape in ((6, 3), (3, 6)):
        values = rng.random(shape)
        market = partial(nash_demand, np.full(shape[1], 1 / shape[1]))
        interior_point(values / values.sum(axis=0), market, 1e-6)
    solve_batch(rng.random((1, 2100, 2)), np.full(2, 0.5))  # long enough to be screened
