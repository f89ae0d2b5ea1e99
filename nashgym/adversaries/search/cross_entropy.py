import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size, from_unit_cube, to_unit_cube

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
