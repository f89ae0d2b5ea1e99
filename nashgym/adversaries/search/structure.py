"""The search over structure races shapes by successive halving, and then refines the best."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from nashgym.adversaries.search.gradient_ascent import Climb, GradientSource
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.runtime import Search, legal_copy
from nashgym.adversaries.search.sampling import batch_size, random_instances
from nashgym.adversaries.search.shapes import Band, Blocks, Field, Motif, Shape
from nashgym.adversaries.search.teams import Teams
from nashgym.core.arrays import Floats


class _Schedule(NamedTuple):
    """Each stage on shapes ends when this part of the budget for structure is spent."""

    drawing: float
    shapes: float
    motifs: float


# Gradient ascent beats shapes, so where there is one, they only give it a start.
_WITH_GRADIENT = _Schedule(drawing=0.04, shapes=0.17, motifs=0.2)
_WITHOUT_GRADIENT = _Schedule(drawing=0.1, shapes=0.55, motifs=0.7)
_FLAT_TRIAL_END = 0.3
_FLAT_CLIMBS_END = 0.75
_CLIMBS_END = 0.97  # the rest is for smooth changes

# In units of log ratio. A change of shape moves every agent, so these do not shrink with N.
_HEAT = {Band: 0.01, Motif: 0.004, Blocks: 0.02, Teams: 0.01}
_FINAL_COOLING = 0.01  # within each turn of a chain
_CHILDREN = 4  # in a batch; a shape is built in Python, so a wider one saves little

_DRAWN_IN_TURN = (Band, Band, Blocks, Teams)  # bands have the most knobs to cover
_MOST_DRAWN = 400  # after that, annealing gains more than further draws
_CHAINS_OF_A_FAMILY = 3  # each family races, since the best draw is often not the best in the end
_FINALISTS_OF_A_FAMILY = 2
_MOTIFS_OF_A_SHAPE = 2  # they differ in their random width

# Above this many values, a step on all of them costs too much.
_MOST_DENSE = 2**15
_MOST_FLAT = 2**17

# Climbs from nearly equal values. Steps and noise are in log value.
_FLAT_NOISE = 0.1  # enough to break the symmetry
_FLAT_TRIAL_STEP = 0.1
_FLAT_STEP_RANGE = (0.05, 0.15)
_FLAT_STEPS = 2500  # about what one needs to converge
_CLOSE = 0.97  # the part of the best log ratio that the trial must reach

# Racing climbs. The first round has more of them, and mostly fresh ones; later ones refine.
_ROUND_ENDS = (0.4, 0.65, 0.85, 1)
_FIRST_CLIMBS = 16
_LATER_CLIMBS = 8
_ONE_IN = 4  # climbs is of the rarer kind in its round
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


class Contender(Protocol):
    score: float

    def advance(self, search: Search, end: float) -> None:
        """Try to raise `score` until `end` of the budget is spent."""


Runner = TypeVar("Runner", bound=Contender)


def race(search: Search, contenders: Sequence[Runner], end: float) -> list[Runner]:
    """Return the contenders, best first. The weaker half drops out after each round."""
    ranked = list(contenders)
    rounds = max(len(contenders) - 1, 0).bit_length() + 1
    running = len(ranked)
    for left in range(rounds, 0, -1):
        finish = search.spent + (end - search.spent) / left
        for waiting, contender in zip(range(running, 0, -1), ranked, strict=False):
            if search.spent < finish:
                contender.advance(search, search.spent + (finish - search.spent) / waiting)
        ranked.sort(key=lambda contender: -contender.score)
        running = (running + 1) // 2
    return ranked


class Chain:
    """Simulated annealing over one family of shapes. It keeps the best that it has seen."""

    def __init__(self, search: Search, shape: Shape, heat: float = 0.0) -> None:
        game = search.game
        self.shape = shape
        self.heat = heat
        self.values = np.array(shape.values(game.items, game.agents)[None], order="C")
        self.duals = np.ones((1, game.agents))
        search.method = shape.name
        self.score = float(search.evaluate(self.values, duals=self.duals)[0])

    def advance(self, search: Search, end: float) -> None:
        game = search.game
        count = batch_size(search.match, _CHILDREN)
        shape = self.shape
        score = self.score
        duals = self.duals
        search.method = shape.name
        for progress in search.until(end):
            children = [shape.varied(search.rng) for _ in range(count)]
            values = np.array([child.values(game.items, game.agents) for child in children])
            values = np.ascontiguousarray(values)
            updated = duals.repeat(count, axis=0)
            temperature = self.heat * _FINAL_COOLING**progress
            threshold = score - temperature * search.rng.standard_exponential()
            scores = search.evaluate(values, np.full(count, threshold), updated)
            top = int(scores.argmax())
            if scores[top] > -math.inf and scores[top] >= threshold:
                # A field goes on from the legal instance, or its values would drift out of range.
                shape = Field(values[top]) if isinstance(shape, Field) else children[top]
                score = float(scores[top])
                duals = updated[top : top + 1]
                if score >= self.score:
                    self.shape = shape
                    self.score = score
                    self.duals = duals
                    self.values = values[top : top + 1]


def search_structure(search: Search, leads: list[Shape], end: float) -> list[Shape]:
    """Search until `end` of the budget. `leads` and the result are the best of each family."""
    begin = search.spent
    gradient = GradientSource(search)
    schedule = _WITH_GRADIENT if gradient.is_available else _WITHOUT_GRADIENT

    def at(part: float) -> float:
        return begin + part * (end - begin)

    chains = [_chain(search, shape) for shape in leads] + _draw(search, at(schedule.drawing))
    chains = race(search, _best_of_families(chains, _CHAINS_OF_A_FAMILY), at(schedule.shapes))
    starts = [chain.values[0] for chain in _best_of_families(chains, 1)] * _MOTIFS_OF_A_SHAPE
    motifs = [_chain(search, Motif.cut_from(values, search.rng)) for values in starts]
    finalists = _best_of_families(chains + motifs, _FINALISTS_OF_A_FAMILY)
    chains = race(search, finalists, at(schedule.motifs))
    if gradient.is_available and search.finds:
        _climb_from_flat(search, gradient, at(_FLAT_TRIAL_END), at(_FLAT_CLIMBS_END))
        _climb(search, gradient, at(_CLIMBS_END))
    if search.finds:
        race(search, [Chain(search, Field(search.finds[-1].values)), *chains[:1]], end)
    return [chain.shape for chain in _best_of_families(chains, 1)]


def _chain(search: Search, shape: Shape) -> Chain:
    return Chain(search, shape, _HEAT[type(shape)])


def _draw(search: Search, end: float) -> list[Chain]:
    chains: list[Chain] = []
    for count in range(_MOST_DRAWN):
        if search.spent >= end and count >= len(_DRAWN_IN_TURN):
            break
        family = _DRAWN_IN_TURN[count % len(_DRAWN_IN_TURN)]
        shape: Shape = Band.random(search.rng)
        if family is Blocks:
            shape = Blocks.random(search.game.items, search.game.agents, search.rng)
        elif family is Teams:
            shape = Teams.random(search.rng)
        chains = _best_of_families([*chains, _chain(search, shape)], _CHAINS_OF_A_FAMILY)
    return chains


def _best_of_families(chains: list[Chain], count: int) -> list[Chain]:
    kept: list[Chain] = []
    for chain in sorted(chains, key=lambda chain: -chain.score):
        if sum(other.shape.name == chain.shape.name for other in kept) < count:
            kept.append(chain)
    return kept


def _climb_from_flat(
    search: Search, gradient: GradientSource, trial_end: float, end: float
) -> None:
    """Make long climbs from nearly equal values, for rules that no shape troubles.

    They start too slowly to survive a race. One is tried, and more only if it comes close.
    """
    if search.game.agents * search.game.items > _MOST_FLAT:
        return
    best_before = search.best
    steps_before = search.evaluations
    begin = search.spent
    trial = Climb(gradient, _nearly_flat(search), step=_FLAT_TRIAL_STEP, sweep=0.0)
    trial.advance(search, trial_end)
    if trial.score < _CLOSE * best_before:
        return
    cost = (search.spent - begin) * _FLAT_STEPS / (search.evaluations - steps_before)
    affordable = max(int((end - search.spent) / cost), 1)
    for left in range(affordable, 0, -1):
        step = search.rng.uniform(*_FLAT_STEP_RANGE)
        climb = Climb(gradient, _nearly_flat(search), step=step, sweep=0.0)
        climb.advance(search, search.spent + (end - search.spent) / left)


def _nearly_flat(search: Search) -> Floats:
    return legal_copy(search.game, np.exp(search.rng.normal(0, _FLAT_NOISE, search.game.shape)))


def _climb(search: Search, gradient: GradientSource, end: float) -> None:
    """Race climbs in rounds. Annealing in between makes the jumps that no gradient shows."""
    begin = search.spent
    for done, finish in enumerate(begin + (end - begin) * np.array(_ROUND_ENDS)):
        climbs = []
        for number in range(_LATER_CLIMBS if done else _FIRST_CLIMBS):
            place = number % _ONE_IN
            is_fresh = place == _ONE_IN - 1 if done else place > 0
            values = (
                _fresh(search) if is_fresh else _grown(search.finds[-1].values, number, search.rng)
            )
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
