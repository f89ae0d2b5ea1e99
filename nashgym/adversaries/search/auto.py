import contextlib

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.hunt import Hunt
from nashgym.adversaries.scripted.base import Script
from nashgym.adversaries.search.evolution import evolve, first_population, polish
from nashgym.arrays import Floats
from nashgym.errors import InputError

_ROUNDS, _STEPS_A_ROUND = 30, 7


@ADVERSARIES.register("auto")
class Auto(Adversary):
    """The portfolio: the scripts that fit, annealing from those and from scratch, and a polish."""

    def run(self, hunt: Hunt) -> None:
        seeds = play_scripts(hunt)
        hunt.method = "annealing"
        population = first_population(hunt, seeds, _ROUNDS * _STEPS_A_ROUND)
        polish(hunt, evolve(hunt, population, _ROUNDS, 0.93))


def play_scripts(hunt: Hunt) -> list[Floats]:
    """Score the scripts that fit the game. Return those, and the ones that only fit its size."""
    game, seeds = hunt.game, []
    for name, adversary in ADVERSARIES.built_in.items():
        if issubclass(adversary, Script):
            hunt.method = name
            with contextlib.suppress(InputError):  # it does not fit this size
                values = adversary().build(game, hunt.rng)
                seeds.append(game.constraint.on_scale(values))
                if game.violation(values) is None:
                    hunt.offer(np.array(values))
    return seeds
