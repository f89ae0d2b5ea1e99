"""Rounds of annealing, with selection in between."""

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size, random_instances
from nashgym.core.arrays import Floats

# Temperatures are in units of log ratio, over the number of agents.
HOT, _COOL = 0.07, 2e-3
_SURVIVORS, _FEWEST_CHAINS = 0.65, 8
_FOCUS = (1.5, 0.8, 0.4, 0.25, 0.1, 0.0)
_FOCUSED_STEPS, _LEAST_FOCUSED = 250, 8


def first_population(search: Search, seeds: list[Floats], steps: int) -> Population:
    """As many chains as can take `steps` steps for each value. Some start from `seeds`."""
    game = search.game
    seeded = Population.scored(search, np.array(seeds)) if seeds else None
    chains = _affordable_chains(search, steps)
    values = random_instances(game, chains, search.rng)
    if seeded:
        best = seeded.ranking()[: (chains + 1) // 2 if chains < 16 else chains // 4]
        values[: len(best)] = seeded.values[best]
    if search.start is not None:
        values[: (chains + 1) // 2] = search.start
    return Population.scored(search, values)


def single_out(search: Search, fraction: float) -> list[Floats]:
    """Instances from chains that first wrong one agent as far as they can, and only then all.

    Annealing alone spreads the harm, and rarely crosses from there to where one agent bears it.
    """
    game, begin = search.game, search.spent
    chains = int(_affordable_chains(search, _FOCUSED_STEPS) * fraction)
    if chains < _LEAST_FOCUSED:
        return []
    values = random_instances(game, chains, search.rng)
    heats = np.geomspace(HOT, HOT / 30, len(_FOCUS) + 1) / game.agents
    for stage, focus in enumerate(_FOCUS):
        population = Population.scored(search, values, focus)
        end = begin + fraction * (1 - begin) * (stage + 1) / len(_FOCUS)
        population.anneal(search, end, np.full(chains, heats[stage]), heats[stage + 1], focus=focus)
    return list(values[population.ranking()[: chains // 4]])


def evolve(search: Search, population: Population, rounds: int, end: float) -> Population:
    first, agents, begin = len(population.scores), search.game.agents, search.spent
    for done in np.arange(1, rounds + 1) / rounds:
        # Once the structure is settled, a few long chains cross more barriers than many short.
        chains = min(first, max(_FEWEST_CHAINS, round(first * 16 ** min(0, 0.6 - 2 * done))))
        population = population.take(np.arange(chains))
        before = population.take(np.arange(chains))
        # Early rounds compare structures while warm. Later ones must tell close rivals apart.
        hot = HOT / agents / 5 ** (done**2) * 10 ** search.rng.uniform(-1, 0.3, chains)
        population.anneal(search, begin + done * (end - begin), hot, _COOL / agents / 30**done)
        # Reheating can lose a good instance, so the best parent competes with the children.
        pool = population.joined(before.take(before.ranking()[:1]))
        survivors = pool.ranking()[: max(1, int(_SURVIVORS * chains))]
        population = pool.take(np.resize(survivors, chains))
    return population


def polish(search: Search, population: Population) -> None:
    """Freeze the best few, and spend the rest of the budget on tiny steps from the very best."""
    few, agents = population.take(population.ranking()[:16]), search.game.agents
    end = search.spent + 0.6 * (1 - search.spent)
    few.anneal(search, end, np.full(len(few.scores), _COOL / agents / 4), 1e-5 / agents, decades=4)
    best = Population.scored(search, search.finds[-1].values[None].copy()) if search.finds else few
    best.anneal(search, 1.0, np.full(len(best.scores), 1e-5 / agents), 1e-9, decades=6)


def _affordable_chains(search: Search, steps: int) -> int:
    game = search.game
    evaluations = search.budget.evaluations or _measure_speed(search) * (search.budget.seconds or 0)
    chains = evaluations * (1 - search.spent) / (steps * game.agents * game.items)
    return int(np.clip(chains, 1, batch_size(search.match)))


def _measure_speed(search: Search) -> float:
    """Evaluations a second, from a short anneal."""
    game, before, began = search.game, search.evaluations, search.spent
    probe = Population.scored(
        search, random_instances(game, batch_size(search.match, 32), search.rng)
    )
    probe.anneal(search, began + 0.004, np.full(len(probe.scores), 1e-3), 1e-3)
    return (search.evaluations - before) / ((search.spent - began) * (search.budget.seconds or 0))


@ADVERSARIES.register("anneal")
class Anneal(Adversary):
    """Independent chains of simulated annealing, and then a polish of the best."""

    def run(self, search: Search) -> None:
        population = first_population(search, [], steps=200)
        hot = np.full(len(population.scores), HOT / search.game.agents)
        population.anneal(search, 0.93, hot / 2, hot[0] / 100)
        polish(search, population)
