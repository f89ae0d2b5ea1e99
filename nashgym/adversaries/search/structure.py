"""The search over structure races shapes by successive halving, and then refines the best."""

import math
from typing import NamedTuple

import numpy as np

from nashgym.adversaries.search.climbs import race_climbs, search_climbs
from nashgym.adversaries.search.gradient_source import GradientSource
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size
from nashgym.adversaries.search.shapes import Band, Blocks, Field, Motif, Shape
from nashgym.adversaries.search.successive_halving import race
from nashgym.adversaries.search.teams import Teams


class _Schedule(NamedTuple):
    """Each stage on shapes ends when this part of the budget for structure is spent."""

    drawing: float
    shapes: float
    motifs: float


# Gradient ascent beats shapes, so where there is one, they only give it a start.
_WITH_GRADIENT = _Schedule(drawing=0.04, shapes=0.17, motifs=0.2)
_WITHOUT_GRADIENT = _Schedule(drawing=0.1, shapes=0.55, motifs=0.7)
_SHAPES_AGAIN_END = 0.87  # if climbs add nothing to them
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
    can_climb = gradient.is_available and search.finds
    if can_climb and not search_climbs(search, gradient, at(_CLIMBS_END)):
        chains = race(search, chains, at(_SHAPES_AGAIN_END))
        race_climbs(search, gradient, at(_CLIMBS_END))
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
