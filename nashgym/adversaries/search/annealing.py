"""Rounds of annealing, with selection in between."""

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size, random_instances
from nashgym.core.arrays import Floats

# Temperatures are in units of log ratio, over the number of agents.
_HOT = 0.07  # a chain can still change its structure
_COOL = 2e-3  # it can only tune its values
_FROZEN = 1e-5  # it accepts next to no loss
_ZERO = 1e-9  # not over the agents; geometric cooling cannot end at 0 itself

POLISH_FROM = 0.93  # the part of the budget after which only the best are refined

# Seeds fill half of a small population and a quarter of a large one. The rest is random.
_LARGE_POPULATION = 16

# `single_out` fades its focus on the worst-off agent in stages, and cools meanwhile.
_FOCUS = (1.5, 0.8, 0.4, 0.25, 0.1, 0.0)
_FOCUSED_COOLING = 30
_FOCUSED_STEPS = 250  # for each value
_LEAST_FOCUSED = 8  # with fewer chains it rarely succeeds, so it is skipped
_FOCUSED_PER_SEED = 4  # the best quarter go on

# `evolve`. Once the structure is settled, a few long chains cross more barriers than many short.
_SURVIVORS = 0.65  # the part of the chains that outlasts a round
_FEWEST_CHAINS = 8
_THINNING = 16  # the chains fall by this factor in each half of the rounds,
_THINNING_DELAY = 0.6  # once this many halves have passed
_HOT_COOLING = 5  # the last round starts this much cooler than the first,
_COLD_COOLING = 30  # and ends this much cooler
_CHAIN_SPREAD_DECADES = (-1, 0.3)  # no one temperature suits every game

# `polish`. Its moves span more decades than usual, to reach the last digits.
_FEW = 16
_FOR_THE_FEW = 0.6  # of what is left of the budget
_FEW_HOT = _COOL / 4
_FINE_DECADES = 4
_FINEST_DECADES = 6

# A budget of seconds begins with a short anneal, which measures the speed.
_PROBE_CHAINS = 32
_FOR_THE_PROBE = 0.004
_PROBE_TEMPERATURE = 1e-3  # a typical one, since the speed depends on how much is rejected

# `anneal` has one long cooling in place of rounds.
_PLAIN_STEPS = 200  # for each value
_PLAIN_COOLING = 100


@ADVERSARIES.register("anneal")
class Anneal(Adversary):
    """Independent chains of simulated annealing, and then a polish of the best."""

    def run(self, search: Search) -> None:
        population = first_population(search, [], steps=_PLAIN_STEPS)
        hot = np.full(len(population.scores), _HOT / search.game.agents)
        population.anneal(search, POLISH_FROM, hot=hot / 2, cold=hot[0] / _PLAIN_COOLING)
        polish(search, population)


def first_population(search: Search, seeds: list[Floats], steps: int) -> Population:
    """Return as many chains as can take `steps` steps for each value. Some start from `seeds`."""
    seeded = Population.scored(search, np.array(seeds)) if seeds else None
    chains = _affordable_chains(search, steps)
    half = (chains + 1) // 2
    values = random_instances(search.game, chains, search.rng)
    if seeded:
        best = seeded.ranking()[: half if chains < _LARGE_POPULATION else chains // 4]
        values[: len(best)] = seeded.values[best]
    if search.start is not None:
        values[:half] = search.start
    return Population.scored(search, values)


def single_out(search: Search, fraction: float) -> list[Floats]:
    """Return instances from chains that first wrong one agent as far as they can, and then all.

    Annealing alone spreads the harm, and rarely crosses from there to where one agent bears it.
    """
    game = search.game
    begin = search.spent
    chains = int(_affordable_chains(search, _FOCUSED_STEPS) * fraction)
    if chains < _LEAST_FOCUSED:
        return []
    values = random_instances(game, chains, search.rng)
    temperatures = np.geomspace(_HOT, _HOT / _FOCUSED_COOLING, len(_FOCUS) + 1) / game.agents
    for stage, focus in enumerate(_FOCUS):
        population = Population.scored(search, values, focus)
        end = begin + fraction * (1 - begin) * (stage + 1) / len(_FOCUS)
        hot = np.full(chains, temperatures[stage])
        population.anneal(search, end, hot=hot, cold=temperatures[stage + 1], focus=focus)
    return list(values[population.ranking()[: chains // _FOCUSED_PER_SEED]])


def evolve(search: Search, population: Population, rounds: int, end: float) -> Population:
    """Return the chains after rounds of annealing, in which the best replace the worst."""
    at_first = len(population.scores)
    agents = search.game.agents
    begin = search.spent
    for done in np.arange(1, rounds + 1) / rounds:
        kept = _THINNING ** min(0, _THINNING_DELAY - 2 * done)
        chains = min(at_first, max(_FEWEST_CHAINS, round(at_first * kept)))
        population = population.take(np.arange(chains))
        # Reheating can lose a good instance, so the best parent competes with the children.
        best_parent = population.take(population.ranking()[:1])
        # Early rounds compare structures while warm. Later ones must tell close rivals apart.
        cooling = _HOT_COOLING ** (done**2)
        spread = 10 ** search.rng.uniform(*_CHAIN_SPREAD_DECADES, chains)
        hot = _HOT / agents / cooling * spread
        cold = _COOL / agents / _COLD_COOLING**done
        population.anneal(search, begin + done * (end - begin), hot=hot, cold=cold)
        pool = population.joined(best_parent)
        survivors = pool.ranking()[: max(1, int(_SURVIVORS * chains))]
        population = pool.take(np.resize(survivors, chains))
    return population


def polish(search: Search, population: Population) -> None:
    """Freeze the best few, and spend the rest of the budget on tiny steps from the very best."""
    agents = search.game.agents
    few = population.take(population.ranking()[:_FEW])
    end = search.spent + _FOR_THE_FEW * (1 - search.spent)
    hot = np.full(len(few.scores), _FEW_HOT / agents)
    few.anneal(search, end, hot=hot, cold=_FROZEN / agents, decades=_FINE_DECADES)
    best = Population.of_best(search) if search.finds else few
    hot = np.full(len(best.scores), _FROZEN / agents)
    best.anneal(search, 1.0, hot=hot, cold=_ZERO, decades=_FINEST_DECADES)


def _affordable_chains(search: Search, steps: int) -> int:
    game = search.game
    evaluations = search.budget.evaluations or _measure_evaluations(search)
    chains = evaluations * (1 - search.spent) / (steps * game.agents * game.items)
    return int(np.clip(chains, 1, batch_size(search.match)))


def _measure_evaluations(search: Search) -> float:
    """Return the evaluations that a budget of seconds is worth, from a short anneal."""
    before = search.evaluations
    begin = search.spent
    chains = batch_size(search.match, _PROBE_CHAINS)
    probe = Population.scored(search, random_instances(search.game, chains, search.rng))
    hot = np.full(chains, _PROBE_TEMPERATURE)
    probe.anneal(search, begin + _FOR_THE_PROBE, hot=hot, cold=_PROBE_TEMPERATURE)
    return (search.evaluations - before) / (search.spent - begin)
