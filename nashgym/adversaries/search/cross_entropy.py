import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.hunt import Hunt
from nashgym.adversaries.search.sampling import batch_size, from_unit_cube, to_unit_cube

_ELITE = 0.1
_MEMORY = 0.7
_CONVERGED = 2e-3
_MOST_GENERATIONS = 600


@ADVERSARIES.register("cross-entropy")
class CrossEntropy(Adversary):
    """The cross-entropy method on log-values, restarted when it converges."""

    def run(self, hunt: Hunt) -> None:
        size = hunt.game.agents * hunt.game.items
        if hunt.start is not None:
            self._converge(hunt, to_unit_cube(hunt.start), np.full(size, 0.05))
        while True:
            self._converge(hunt, np.full(size, 0.5), np.full(size, 0.4))

    def _converge(self, hunt: Hunt, mean: np.ndarray, spread: np.ndarray) -> None:
        population = max(batch_size(hunt.game), 8)
        for _ in range(_MOST_GENERATIONS):
            points = np.clip(hunt.rng.normal(mean, spread, (population, len(mean))), 0, 1)
            scores = hunt.evaluate(from_unit_cube(points, hunt.game))
            elite = points[np.argsort(-scores)[: max(2, int(_ELITE * population))]]
            mean = _MEMORY * mean + (1 - _MEMORY) * elite.mean(axis=0)
            spread = _MEMORY * spread + (1 - _MEMORY) * elite.std(axis=0)
            if np.median(spread) < _CONVERGED:
                return
