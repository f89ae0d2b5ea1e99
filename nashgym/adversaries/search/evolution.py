"""Rounds of annealing, with selection in between."""

import numpy as np

from nashgym.adversaries.hunt import Hunt
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.sampling import batch_size, random_instances
from nashgym.arrays import Floats

# Temperatures are in units of log ratio, over the number of agents.
HOT, _COOL = 0.07, 2e-3
_SURVIVORS = 0.65


def first_population(hunt: Hunt, seeds: list[Floats], steps: int) -> Population:
    """As many chains as can take `steps` steps for each value. Some start from `seeds`."""
    game = hunt.game
    seeded = Population.scored(hunt, np.array(seeds)) if seeds else None
    chains = _affordable_chains(hunt, steps)
    values = random_instances(game, chains, hunt.rng)
    if seeded:
        best = seeded.ranking()[: (chains + 1) // 2 if chains < 16 else chains // 4]
        values[: len(best)] = seeded.values[best]
    if hunt.start is not None:
        values[: (chains + 1) // 2] = hunt.start
    return Population.scored(hunt, values)


def evolve(hunt: Hunt, population: Population, rounds: int, end: float) -> Population:
    chains, agents, begin = len(population.scores), hunt.game.agents, hunt.spent
    for done in np.arange(1, rounds + 1) / rounds:
        before = population.take(np.arange(chains))
        # Early rounds compare structures while warm. Later ones must tell close rivals apart.
        hot = HOT / agents / 5 ** (done**2) * 10 ** hunt.rng.uniform(-1, 0.3, chains)
        population.anneal(hunt, begin + done * (end - begin), hot, _COOL / agents / 30**done)
        # Reheating can lose a good instance, so the best parent competes with the children.
        pool = population.joined(before.take(before.ranking()[:1]))
        survivors = pool.ranking()[: max(1, int(_SURVIVORS * chains))]
        population = pool.take(np.resize(survivors, chains))
    return population


def polish(hunt: Hunt, population: Population) -> None:
    """Freeze the best few, and spend the rest of the budget on tiny steps from the very best."""
    few, agents = population.take(population.ranking()[:16]), hunt.game.agents
    end = hunt.spent + 0.6 * (1 - hunt.spent)
    few.anneal(hunt, end, np.full(len(few.scores), _COOL / agents / 4), 1e-5 / agents, decades=4)
    best = Population.scored(hunt, hunt.finds[-1].values[None].copy()) if hunt.finds else few
    best.anneal(hunt, 1.0, np.full(len(best.scores), 1e-5 / agents), 1e-9, decades=6)


def _affordable_chains(hunt: Hunt, steps: int) -> int:
    game = hunt.game
    evaluations = hunt.budget.evaluations or _measure_speed(hunt) * (hunt.budget.seconds or 0)
    chains = evaluations * (1 - hunt.spent) / (steps * game.agents * game.items)
    return int(np.clip(chains, 1, batch_size(game)))


def _measure_speed(hunt: Hunt) -> float:
    """Evaluations a second, from a short anneal."""
    game, before, began = hunt.game, hunt.evaluations, hunt.spent
    probe = Population.scored(hunt, random_instances(game, batch_size(game, 32), hunt.rng))
    probe.anneal(hunt, began + 0.004, np.full(len(probe.scores), 1e-3), 1e-3)
    return (hunt.evaluations - before) / ((hunt.spent - began) * (hunt.budget.seconds or 0))
