"""Successive halving: contenders share the budget, and the weaker half drops out each round."""

import math
from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size
from nashgym.adversaries.search.shapes import Field, Shape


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
