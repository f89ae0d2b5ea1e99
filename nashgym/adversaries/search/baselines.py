"""The general-purpose searches that `auto` is measured against."""

import warnings

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import (
    batch_size,
    from_unit_cube,
    random_instances,
    to_unit_cube,
)

# Spreads are standard deviations in the unit cube.
_SPREAD_AT_A_START = 0.05  # narrow, or the first generation would forget the start
_LEAST_POPULATION = 8  # fewer points say nothing of a spread

# CMA-ES.
_CMA_SPREAD = 0.3  # the usual advice is about a third of the range
_FIRST_POPULATION = 32  # above the library's default, since a batch costs little more than a point
_LARGEST_POPULATION = 512  # four doublings
_MOST_FULL = 256  # above this many values, a full covariance matrix costs more than the evaluations
_FLAT_SCORES = 1e-6  # a run has converged when its log ratios differ by less
_FINITE_SCORE = 1e3  # stands for an infinite log ratio, which the library cannot rank
_OUTSIDE_PENALTY = 0.1  # scores are flat outside the cube, so this leads back in
_SILENT = -9  # the library's verbosity at which it prints and writes nothing

# The cross-entropy method.
_CENTRE = 0.5
_WIDE_SPREAD = 0.4  # the first generation covers the whole cube
_ELITE = 0.1  # the part of a generation that the next is fitted to
_MEMORY = 0.7  # the weight of the old fit, which keeps the spread from collapsing early
_CONVERGED = 2e-3  # a spread of about 4% in a value
_MOST_GENERATIONS = 600  # values that do not matter never converge


@ADVERSARIES.register("random")
class RandomSearch(Adversary):
    """Independent random instances: the baseline."""

    def run(self, search: Search) -> None:
        while True:
            search.evaluate(random_instances(search.game, batch_size(search.match), search.rng))


@ADVERSARIES.register("cma-es")
class CmaEs(Adversary):
    """CMA-ES on log-values, restarted with a doubled population when it converges."""

    def __init__(self) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cma  # slow, so only when chosen, and before the clock starts

        self._strategy = cma.CMAEvolutionStrategy

    def run(self, search: Search) -> None:
        size = search.game.agents * search.game.items
        population = _FIRST_POPULATION
        largest = max(batch_size(search.match, _LARGEST_POPULATION), _LEAST_POPULATION)
        mean = search.rng.random(size)
        spread = _CMA_SPREAD
        if search.start is not None:
            mean = to_unit_cube(search.start)
            spread = _SPREAD_AT_A_START
        while True:
            self._converge(search, mean, spread, min(population, largest))
            mean = search.rng.random(size)
            spread = _CMA_SPREAD
            population *= 2

    def _converge(self, search: Search, mean: np.ndarray, spread: float, population: int) -> None:
        size = len(mean)
        options = {
            "popsize": population,
            "randn": lambda *shape: search.rng.standard_normal(shape),
            "seed": np.nan,  # leaves NumPy's global generator alone
            "CMA_diagonal": size > _MOST_FULL,
            "tolfun": _FLAT_SCORES,
            "verbose": _SILENT,
            "signals_filename": "",
        }
        # The library needs two dimensions or more.
        strategy = self._strategy(np.resize(mean, max(size, 2)), spread, options)
        while not strategy.stop():
            asked = strategy.ask()
            points = np.array(asked)[:, :size]
            scores = search.evaluate(from_unit_cube(points, search.game))
            scores = np.clip(scores, -_FINITE_SCORE, _FINITE_SCORE)
            outside = ((points - np.clip(points, 0, 1)) ** 2).mean(axis=1)
            strategy.tell(asked, (_OUTSIDE_PENALTY * outside - scores).tolist())


@ADVERSARIES.register("cross-entropy")
class CrossEntropy(Adversary):
    """The cross-entropy method on log-values, restarted when it converges."""

    def run(self, search: Search) -> None:
        size = search.game.agents * search.game.items
        if search.start is not None:
            self._converge(search, to_unit_cube(search.start), np.full(size, _SPREAD_AT_A_START))
        while True:
            self._converge(search, np.full(size, _CENTRE), np.full(size, _WIDE_SPREAD))

    def _converge(self, search: Search, mean: np.ndarray, spread: np.ndarray) -> None:
        population = max(batch_size(search.match), _LEAST_POPULATION)
        for _ in range(_MOST_GENERATIONS):
            points = np.clip(search.rng.normal(mean, spread, (population, len(mean))), 0, 1)
            scores = search.evaluate(from_unit_cube(points, search.game))
            elite = points[np.argsort(-scores)[: max(2, int(_ELITE * population))]]
            mean = _MEMORY * mean + (1 - _MEMORY) * elite.mean(axis=0)
            spread = _MEMORY * spread + (1 - _MEMORY) * elite.std(axis=0)
            if np.median(spread) < _CONVERGED:
                return
