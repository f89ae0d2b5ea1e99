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


@ADVERSARIES.register("random")
class RandomSearch(Adversary):
    """Independent random instances: the baseline."""

    def run(self, search: Search) -> None:
        while True:
            search.evaluate(random_instances(search.game, batch_size(search.match), search.rng))


# Above this many values a full covariance matrix costs more than the evaluations.
_MOST_FULL = 256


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
        population, largest = 32, max(batch_size(search.match, 512), 8)
        mean, spread = search.rng.random(size), 0.3
        if search.start is not None:
            mean, spread = to_unit_cube(search.start), 0.05
        while True:
            self._converge(search, mean, spread, min(population, largest))
            mean, spread, population = search.rng.random(size), 0.3, 2 * population

    def _converge(self, search: Search, mean: np.ndarray, spread: float, population: int) -> None:
        size = len(mean)
        options = {
            "popsize": population,
            "randn": lambda *shape: search.rng.standard_normal(shape),
            "seed": np.nan,  # leaves NumPy's global generator alone
            "CMA_diagonal": size > _MOST_FULL,
            "tolfun": 1e-6,
            "verbose": -9,
            "signals_filename": "",
        }
        # The library needs two dimensions or more.
        strategy = self._strategy(np.resize(mean, max(size, 2)), spread, options)
        while not strategy.stop():
            asked = strategy.ask()
            points = np.array(asked)[:, :size]
            scores = np.clip(search.evaluate(from_unit_cube(points, search.game)), -1e3, 1e3)
            outside = ((points - np.clip(points, 0, 1)) ** 2).mean(axis=1)
            strategy.tell(asked, (0.1 * outside - scores).tolist())


_ELITE = 0.1
_MEMORY = 0.7
_CONVERGED = 2e-3
_MOST_GENERATIONS = 600


@ADVERSARIES.register("cross-entropy")
class CrossEntropy(Adversary):
    """The cross-entropy method on log-values, restarted when it converges."""

    def run(self, search: Search) -> None:
        size = search.game.agents * search.game.items
        if search.start is not None:
            self._converge(search, to_unit_cube(search.start), np.full(size, 0.05))
        while True:
            self._converge(search, np.full(size, 0.5), np.full(size, 0.4))

    def _converge(self, search: Search, mean: np.ndarray, spread: np.ndarray) -> None:
        population = max(batch_size(search.match), 8)
        for _ in range(_MOST_GENERATIONS):
            points = np.clip(search.rng.normal(mean, spread, (population, len(mean))), 0, 1)
            scores = search.evaluate(from_unit_cube(points, search.game))
            elite = points[np.argsort(-scores)[: max(2, int(_ELITE * population))]]
            mean = _MEMORY * mean + (1 - _MEMORY) * elite.mean(axis=0)
            spread = _MEMORY * spread + (1 - _MEMORY) * elite.std(axis=0)
            if np.median(spread) < _CONVERGED:
                return
