import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.hunt import Hunt
from nashgym.adversaries.search.evolution import HOT, first_population, polish


@ADVERSARIES.register("anneal")
class Anneal(Adversary):
    """Independent chains of simulated annealing, and then a polish of the best."""

    def run(self, hunt: Hunt) -> None:
        population = first_population(hunt, [], steps=200)
        hot = np.full(len(population.scores), HOT / hunt.game.agents)
        population.anneal(hunt, 0.93, hot / 2, hot[0] / 100)
        polish(hunt, population)
