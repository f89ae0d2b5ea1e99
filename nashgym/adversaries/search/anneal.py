import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.search.annealing import HOT, first_population, polish
from nashgym.adversaries.search.runtime import Search


@ADVERSARIES.register("anneal")
class Anneal(Adversary):
    """Independent chains of simulated annealing, and then a polish of the best."""

    def run(self, search: Search) -> None:
        population = first_population(search, [], steps=200)
        hot = np.full(len(population.scores), HOT / search.game.agents)
        population.anneal(search, 0.93, hot / 2, hot[0] / 100)
        polish(search, population)
