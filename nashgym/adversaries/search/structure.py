"""How the search over structure spends its budget: on shapes, then on refining the best."""

import math
from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from nashgym.adversaries.search.gradient_ascent import Climb
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.runtime import Search, make_legal
from nashgym.adversaries.search.sampling import batch_size, random_instances
from nashgym.adversaries.search.shapes import Band, Blocks, Field, Motif, Shape
from nashgym.adversaries.search.teams import Teams
from nashgym.core.arrays import Floats

# In units of log ratio. A change of shape moves every agent, so these do not shrink with N.
_HEAT = {Band: 0.01, Motif: 0.004, Blocks: 0.02, Teams: 0.01}
_MOST_DRAWN = 400
_CHAINS_OF_A_FAMILY = 3
_CLIMBS = 16
_MOST_DENSE, _MOST_FLAT = 2**15, 2**17  # values; above that, a step on all of them costs too much
_FLAT_STEPS, _CLOSE = 2500, 0.97


class Contender(Protocol):
    score: float

    def advance(self, search: Search, end: float) -> None:
        """Try to raise `score` until `end` of the budget is spent."""


Runner = TypeVar("Runner", bound=Contender)


def race(search: Search, contenders: Sequence[Runner], end: float) -> list[Runner]:
    """The contenders, best first."""
    ranked, rounds = list(contenders), max(len(contenders) - 1, 0).bit_length() + 1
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
        self.shape, self.heat = shape, heat
        self.values = np.array(shape.values(game.items, game.agents)[None], order="C")
        self.duals = np.ones((1, game.agents))
        search.method = shape.name
        self.score = float(search.evaluate(self.values, duals=self.duals)[0])

    def advance(self, search: Search, end: float) -> None:
        game, rng, count = search.game, search.rng, batch_size(search.match, 4)
        shape, score, duals = self.shape, self.score, self.duals
        search.method = shape.name
        for progress in search.until(end):
            children = [shape.varied(rng) for _ in range(count)]
            values = np.array([child.values(game.items, game.agents) for child in children])
            values, updated = np.ascontiguousarray(values), duals.repeat(count, axis=0)
            floor = score - self.heat * 0.01**progress * rng.standard_exponential()
            scores = search.evaluate(values, np.full(count, floor), updated)
            top = int(scores.argmax())
            if scores[top] > -math.inf and scores[top] >= floor:
                # A field goes on from the legal instance, or its values would drift out of range.
                shape = Field(values[top]) if isinstance(shape, Field) else children[top]
                score, duals = float(scores[top]), updated[top : top + 1]
                if score >= self.score:
                    self.shape, self.score, self.duals = shape, score, duals
                    self.values = values[top : top + 1]


def search_structure(search: Search, leads: list[Shape], end: float) -> list[Shape]:
    """Search until `end` of the budget. `leads` and the result are the best of each family."""
    begin, climbs = search.spent, search.match.has_gradient
    drawn, shaped, repeated = (0.04, 0.17, 0.2) if climbs else (0.1, 0.55, 0.7)

    def at(part: float) -> float:
        return begin + part * (end - begin)

    chains = [_chain(search, shape) for shape in leads] + _draw(search, at(drawn))
    chains = race(search, _best_of_families(chains, _CHAINS_OF_A_FAMILY), at(shaped))
    starts = [chain.values[0] for chain in _best_of_families(chains, 1)]
    motifs = [_chain(search, Motif.cut_from(values, search.rng)) for values in starts * 2]
    chains = race(search, _best_of_families(chains + motifs, 2), at(repeated))
    if climbs and search.finds:
        _climb_from_flat(search, at(0.3), at(0.75))
        _climb(search, at(0.97))
    if search.finds:
        race(search, [Chain(search, Field(search.finds[-1].values)), *chains[:1]], end)
    return [chain.shape for chain in _best_of_families(chains, 1)]


def _chain(search: Search, shape: Shape) -> Chain:
    return Chain(search, shape, _HEAT[type(shape)])


def _draw(search: Search, end: float) -> list[Chain]:
    chains: list[Chain] = []
    for count in range(_MOST_DRAWN):
        if search.spent >= end and count >= 4:
            break
        shape: Shape = Band.random(search.rng)
        if count % 4 == 2:
            shape = Blocks.random(*search.game.shape, search.rng)
        elif count % 4 == 3:
            shape = Teams.random(search.rng)
        chains = _best_of_families([*chains, _chain(search, shape)], _CHAINS_OF_A_FAMILY)
    return chains


def _best_of_families(chains: list[Chain], count: int) -> list[Chain]:
    kept: list[Chain] = []
    for chain in sorted(chains, key=lambda chain: -chain.score):
        if sum(other.shape.name == chain.shape.name for other in kept) < count:
            kept.append(chain)
    return kept


def _climb_from_flat(search: Search, trial_end: float, end: float) -> None:
    """Long climbs on all the values, from nearly equal ones, for rules that no shape troubles.

    They start too slowly to survive a race. One is tried, and more only if it comes close.
    """
    game, before = search.game, search.best
    if game.agents * game.items > _MOST_FLAT:
        return
    steps, began = search.evaluations, search.spent
    trial = Climb(_nearly_flat(search), 0.1, 0.0)
    trial.advance(search, trial_end)
    if trial.score < _CLOSE * before:
        return
    each = (search.spent - began) * _FLAT_STEPS / (search.evaluations - steps)
    for left in range(max(int((end - search.spent) / each), 1), 0, -1):
        climb = Climb(_nearly_flat(search), search.rng.uniform(0.05, 0.15), 0.0)
        climb.advance(search, search.spent + (end - search.spent) / left)


def _nearly_flat(search: Search) -> Floats:
    batch = np.exp(search.rng.normal(0, 0.1, (1, *search.game.shape)))
    make_legal(search.game, batch, np.ones((1, search.game.agents)))
    return np.asarray(batch[0])


def _climb(search: Search, end: float) -> None:
    """Rounds of racing climbs. Annealing in between makes the jumps that no gradient shows."""
    game, rng, begin = search.game, search.rng, search.spent
    for done, finish in enumerate(begin + (end - begin) * np.array([0.4, 0.65, 0.85, 1])):
        climbs = []
        for number in range(_CLIMBS // (2 if done else 1)):
            is_fresh = number % 4 > 0 if done == 0 else number % 4 == 3
            values = _fresh(search) if is_fresh else _grown(search.finds[-1].values, number, rng)
            sweep = 0.3 * (rng.random() < 0.5)
            step = 10 ** rng.uniform(-1.4 if sweep else -2.2, -0.6)
            # Where each agent has many items, a small change of value moves a whole item.
            step *= min(2 * game.agents / game.items, 1) ** rng.random()
            climbs.append(Climb(values, step, sweep))
        race(search, climbs, search.spent + 0.8 * (finish - search.spent))
        search.method = "annealing"
        best = Population.scored(search, search.finds[-1].values[None].copy())
        best.anneal(search, finish, np.full(1, 1e-4 / game.agents), 1e-7)


def _fresh(search: Search) -> Floats:
    game, rng = search.game, search.rng
    if game.agents * game.items <= _MOST_DENSE and rng.random() < 0.25:
        values = random_instances(game, 1, rng)[0]
    else:
        values = Band.plain(rng).values(*game.shape)
    batch = np.array(values[None], order="C")
    make_legal(game, batch, np.ones((1, game.agents)))
    return np.asarray(batch[0])


def _grown(values: Floats, way: int, rng: np.random.Generator) -> Floats:
    """A zero has no gradient, so some become positive: beside the others, or anywhere."""
    if way % 3 == 1:
        behind = np.pad(values[:, :-1], ((0, 0), (1, 0)))
        return np.where(values > 0, values, behind * rng.uniform(0.5, 0.9))
    if way % 3 == 2:
        chosen = rng.random(values.shape) < rng.uniform(0.1, 2) / values.shape[1]
        typical = values.max(axis=1, keepdims=True) * 10 ** -rng.uniform(0.3, 1.5)
        return np.where(chosen & (values == 0), typical, values)
    return values
