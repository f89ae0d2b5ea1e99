"""Gradient ascent ends on the nearest peak, so search climbs from many kinds of start."""

import numpy as np

from nashgym.adversaries.search.gradient_ascent import Climb
from nashgym.adversaries.search.gradient_source import GradientSource
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.runtime import Search, legal_copy
from nashgym.adversaries.search.sampling import random_instances
from nashgym.adversaries.search.shapes import Band
from nashgym.adversaries.search.successive_halving import race
from nashgym.core.arrays import Floats
from nashgym.game.game import Game

# Each stage ends when this part of the budget for climbs is spent.
_FLAT_TRIAL_END = 0.13  # short, since this climb only prices a step and tries out flat starts
_FLAT_CLIMBS_END = 0.3  # at the earliest, since they also get the time that hops do not need
_FIRST_RACE_END = 0.55  # if it gains nothing, nearly half is left to give back to shapes
_HOPS_END = 0.96  # hops only climb, so a last race gives annealing a turn on their best
_LEAST_GAIN = 0.005  # of the log ratio, by the first race

# Above this many values, a step on all of them costs too much.
_MOST_DENSE = 2**15
_MOST_FLAT = 2**17

# Climbs from nearly equal values. Steps and noise are in log value.
_FLAT_NOISE = 0.1  # enough to break the symmetry
_FLAT_TRIAL_STEP = 0.1
_FLAT_STEP_RANGE = (0.03, 0.07)  # longer steps end on lower peaks
_FLAT_STEPS = 2500  # about what one needs to converge
_CLOSE = 0.97  # the part of the best log ratio that the trial must reach

# Racing climbs. The first round has more of them, and mostly fresh ones; later ones refine.
_MOSTLY_FRESH = ("best", "fresh", "fresh", "fresh") * 4
_MOSTLY_BEST = ("best", "best", "best", "fresh") * 2
# When each round ends, and where each of its climbs starts.
_ROUNDS = ((0.4, _MOSTLY_FRESH), (0.65, _MOSTLY_BEST), (0.85, _MOSTLY_BEST), (1, _MOSTLY_BEST))
_FOR_THE_RACE = 0.8  # of a round; the rest is for annealing
_SWEEP = 0.3
_SWEEP_CHANCE = 0.5  # only some rules are hurt by geometric growth
_STEP_DECADES = (-2.2, -0.6)  # no one step suits every rule
_SWEEP_STEP_DECADES = (-1.4, -0.6)  # growth needs long steps
_JUMP_HOT = 1e-4  # over the agents; so cool that what the climbs gained is kept
_JUMP_COLD = 1e-7
_RANDOM_START_CHANCE = 0.25  # plain bands are sparser, so they climb faster

# New positive values are large enough to win a share, and so to have a gradient.
_BESIDE_FACTORS = (0.5, 0.9)  # of the neighbour's value
_SCATTERED_PER_ITEM = (0.1, 2)
_SCATTERED_DECADES = (0.3, 1.5)  # below the item's largest

# Hops shake the best instance and climb again.
_HOP_STEPS = 900  # about what one needs to settle
_ENOUGH_HOPS = 30  # further time does more in fresh climbs from flat values
_FEWEST_HOPS = 4  # with less time, they are shorter
# From the first hop to the last. Longer steps lose the kinks that water-filling's peaks lie on.
_HOP_STEP_RANGE = (0.07, 0.02)
_HOP_NOISE_RANGE = (0.25, 0.02)
_REVIVED = 0.1  # of the noise and an agent's mean value, so that a dead value can come back
_RECYCLED = 1 / 8  # of the items
_BLURS = (1, 2, 4)  # passes; the widest moves a value by about two items
_MISSES = 3  # in a row; then hops do not suit the rule, unless flat climbs did


def search_climbs(search: Search, gradient: GradientSource, end: float) -> bool:
    """Climb until `end` of the budget, or return False once climbs add nothing to the best find."""
    begin = search.spent

    def at(part: float) -> float:
        return begin + part * (end - begin)

    if search.game.agents * search.game.items > _MOST_FLAT:
        race_climbs(search, gradient, end)
        return True
    best_before = search.best
    steps_before = search.evaluations
    trial = Climb(gradient, nearly_flat(search.game, search.rng), step=_FLAT_TRIAL_STEP, sweep=0.0)
    trial.advance(search, at(_FLAT_TRIAL_END))
    step_cost = (search.spent - begin) / (search.evaluations - steps_before)
    if trial.score >= _CLOSE * best_before:
        hops_begin = at(_HOPS_END) - _ENOUGH_HOPS * _HOP_STEPS * step_cost
        _climb_from_flat(search, gradient, step_cost, max(at(_FLAT_CLIMBS_END), hops_begin))
        _hop(search, gradient, step_cost, at(_HOPS_END), misses=np.inf)
    elif search.game.agents * search.game.items <= _MOST_DENSE:
        race_climbs(search, gradient, at(_FIRST_RACE_END))
        if search.best < (1 + _LEAST_GAIN) * best_before:
            return False
        _hop(search, gradient, step_cost, at(_HOPS_END), misses=_MISSES)
    race_climbs(search, gradient, end)
    return True


def _climb_from_flat(
    search: Search, gradient: GradientSource, step_cost: float, end: float
) -> None:
    """Make long climbs from nearly equal values, which start too slowly to survive a race."""
    affordable = max(int((end - search.spent) / (step_cost * _FLAT_STEPS)), 1)
    for left in range(affordable, 0, -1):
        step = search.rng.uniform(*_FLAT_STEP_RANGE)
        climb = Climb(gradient, nearly_flat(search.game, search.rng), step=step, sweep=0.0)
        climb.advance(search, search.spent + (end - search.spent) / left)


def _hop(
    search: Search, gradient: GradientSource, step_cost: float, end: float, misses: float
) -> None:
    """Shake the best find and climb again, until `end` or until so many `misses` in a row."""
    rng = search.rng
    affordable = max(int((end - search.spent) / (step_cost * _HOP_STEPS)), _FEWEST_HOPS)
    missed = 0
    steps = np.geomspace(*_HOP_STEP_RANGE, affordable)
    noises = np.geomspace(*_HOP_NOISE_RANGE, affordable)
    for done, (step, noise) in enumerate(zip(steps, noises, strict=True)):
        before = search.best
        values = SHAKES[done % len(SHAKES)](search.finds[-1].values, rng)
        values = with_noise(search.game, values, noise, rng)
        climb = Climb(gradient, values, step=float(step), sweep=0.0)
        climb.advance(search, search.spent + (end - search.spent) / (affordable - done))
        missed = 0 if search.best > before else missed + 1
        if missed >= misses:
            return


def with_noise(game: Game, values: Floats, noise: float, rng: np.random.Generator) -> Floats:
    """Return a legal copy with `noise` in each log value, and with its zeros revived."""
    values = values + _REVIVED * noise * values.mean(axis=0)
    return legal_copy(game, values * rng.lognormal(0, noise, values.shape))


def _recycled(values: Floats, rng: np.random.Generator) -> Floats:
    """Drop the smallest items, which a climb has let die, and split large ones in their place."""
    sizes = (values / values.sum(axis=0)).sum(axis=1)
    dropped = int(_RECYCLED * len(values))
    kept = np.sort(np.argsort(sizes)[dropped:])
    pieces = 1 + rng.multinomial(dropped, sizes[kept] / sizes[kept].sum())
    return np.repeat(values[kept] / pieces[:, None], pieces, axis=0)


def _blurred(values: Floats, rng: np.random.Generator) -> Floats:
    """Spread each value over the items beside it, so that a climb can move it in time."""
    for _ in range(rng.choice(_BLURS)):
        padded = np.pad(values, ((1, 1), (0, 0)), mode="edge")
        values = (padded[:-2] + 2 * values + padded[2:]) / 4
    return values


def _unchanged(values: Floats, rng: np.random.Generator) -> Floats:
    return values


SHAKES = (_recycled, _blurred, _recycled, _blurred, _unchanged)


def nearly_flat(game: Game, rng: np.random.Generator) -> Floats:
    return legal_copy(game, np.exp(rng.normal(0, _FLAT_NOISE, game.shape)))


def race_climbs(search: Search, gradient: GradientSource, end: float) -> None:
    """Race climbs in rounds. Annealing in between makes the jumps that no gradient shows."""
    begin = search.spent
    for part, starts in _ROUNDS:
        finish = begin + (end - begin) * part
        climbs = []
        for number, start in enumerate(starts):
            if start == "fresh":
                values = _fresh(search)
            else:
                values = _grown(search.finds[-1].values, number, search.rng)
            climbs.append(_random_climb(search, gradient, values))
        race(search, climbs, search.spent + _FOR_THE_RACE * (finish - search.spent))
        search.method = "annealing"
        hot = np.full(1, _JUMP_HOT / search.game.agents)
        Population.of_best(search).anneal(search, finish, hot=hot, cold=_JUMP_COLD)


def _random_climb(search: Search, gradient: GradientSource, values: Floats) -> Climb:
    rng = search.rng
    sweep = _SWEEP if rng.random() < _SWEEP_CHANCE else 0.0
    decades = _SWEEP_STEP_DECADES if sweep else _STEP_DECADES
    step = 10 ** rng.uniform(*decades)
    # Where each agent has many items, a small change of value moves a whole item.
    step *= min(2 * search.game.agents / search.game.items, 1) ** rng.random()
    return Climb(gradient, values, step=step, sweep=sweep)


def _fresh(search: Search) -> Floats:
    game = search.game
    if game.agents * game.items <= _MOST_DENSE and search.rng.random() < _RANDOM_START_CHANCE:
        return legal_copy(game, random_instances(game, 1, search.rng)[0])
    return legal_copy(game, Band.plain(search.rng).values(game.items, game.agents))


def _grown(values: Floats, number: int, rng: np.random.Generator) -> Floats:
    """Return `values`, in two of three climbs with fewer zeros, since a zero has no gradient."""
    way = ("unchanged", "beside", "scattered")[number % 3]
    if way == "beside":
        behind = np.pad(values[:, :-1], ((0, 0), (1, 0)))
        return np.where(values > 0, values, behind * rng.uniform(*_BESIDE_FACTORS))
    if way == "scattered":
        chosen = rng.random(values.shape) < rng.uniform(*_SCATTERED_PER_ITEM) / values.shape[1]
        typical = values.max(axis=1, keepdims=True) * 10 ** -rng.uniform(*_SCATTERED_DECADES)
        return np.where(chosen & (values == 0), typical, values)
    return values
