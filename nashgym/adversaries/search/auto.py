import contextlib

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.scripted.base import Script
from nashgym.adversaries.search.evolution import evolve, first_population, polish
from nashgym.adversaries.searching import Search
from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError

_ROUNDS, _STEPS_A_ROUND = 30, 7


@ADVERSARIES.register("auto")
class Auto(Adversary):
    """The portfolio: the scripts that fit, annealing from those and from scratch, and a polish."""

    def run(self, search: Search) -> None:
        seeds = play_scripts(search)
        search.method = "annealing"
        population = first_population(search, seeds, _ROUNDS * _STEPS_A_ROUND)
        polish(search, evolve(search, population, _ROUNDS, 0.93))


def play_scripts(search: Search) -> list[Floats]:
    """Score the scripts that fit the game. Return those, and the ones that only fit its size."""
    game, seeds = search.game, []
    for name, adversary in ADVERSARIES.built_in.items():
        if issubclass(adversary, Script):
            search.method = name
            with contextlib.suppress(InputError):  # it does not fit this size
                values = adversary().build(search.match, search.rng)
                seeds.append(game.constraint.on_scale(values))
                if game.violation(values) is None:
                    search.offer(np.array(values))
    return seeds
