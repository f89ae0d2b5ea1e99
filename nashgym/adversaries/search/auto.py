import contextlib
import math
from dataclasses import replace

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.scripted.base import Script
from nashgym.adversaries.search.annealing import evolve, first_population, polish, single_out
from nashgym.adversaries.search.enlargements import carry
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.shapes import Shape
from nashgym.adversaries.search.structure import search_structure
from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError
from nashgym.game.game import Game, GameOptions

_ROUNDS, _STEPS_A_ROUND = 30, 7

# Annealing single values is best in a small game and useless in a large one. In between, the part
# of the budget that goes to structure rises with the logarithm of the number of values.
SMALL, _LARGE = 64, 1024
_MOST_FOR_STRUCTURE = 0.93
_OVERHEAD = 600  # of one batch, in values
_FOR_SCRIPTS, _FOR_A_SMALLER_GAME, _FOR_ONE_AGENT = 0.1, 0.2, 0.3


@ADVERSARIES.register("auto")
class Auto(Adversary):
    """The portfolio: scripts, search over structure, annealing of single values, and a polish."""

    def run(self, search: Search) -> None:
        _explore(search, [])


def _explore(search: Search, leads: list[Shape]) -> None:
    """Leaves the best shapes in `leads`, for a larger game to start from."""
    size, seeds = search.game.agents * search.game.items, play_scripts(search, _FOR_SCRIPTS)
    if size > SMALL:
        if size >= _LARGE and search.match.fits_any_size:
            _start_smaller(search, leads)
        end = search.spent + _part_for_structure(search) * (1 - search.spent)
        leads[:] = search_structure(search, leads, end)
        seeds += [find.values for find in search.finds[-1:]]
    search.method = "annealing"
    if size >= _LARGE and search.finds:
        polish(search, Population.scored(search, search.finds[-1].values[None].copy()))
    else:
        seeds += single_out(search, _FOR_ONE_AGENT)
        population = first_population(search, seeds, _ROUNDS * _STEPS_A_ROUND)
        polish(search, evolve(search, population, _ROUNDS, 0.93))


def _part_for_structure(search: Search) -> float:
    size = search.game.agents * search.game.items
    part = min(math.log(size / SMALL) / math.log(_LARGE / SMALL), 1) * _MOST_FOR_STRUCTURE
    if search.budget.evaluations is None:
        return part
    # Its evaluations come in small batches, so in the same time there are fewer of them.
    fewer = part * size / (size + _OVERHEAD)
    return fewer / (fewer + 1 - part)


def _start_smaller(search: Search, leads: list[Shape]) -> None:
    smaller = _smaller(search.game)
    # A find loses little when its items are only split, so there the smaller game does more.
    part = _FOR_A_SMALLER_GAME * (2 if smaller.agents == search.game.agents else 1)
    with search.part(part, smaller) as inner:
        _explore(inner, leads)
    search.method = "a smaller game"
    for find in inner.finds[-1:]:
        carry(search, find.values)


def _smaller(game: Game) -> Game:
    """A quarter as long on each side, or only on one that is far the longer."""
    agents, items = game.agents, game.items
    if items <= 8 * game.agents:
        agents = max(agents // 4, min(agents, 4))
    if game.agents <= 8 * items:
        items = max(items // 4, min(items, 4))
    weights = game.weights[np.arange(agents) * game.agents // agents]
    return replace(game, agents=agents, items=items, weights=weights)


def play_scripts(search: Search, end: float = math.inf) -> list[Floats]:
    """Score the scripts that fit the game. Return those, and the ones that only fit its size."""
    game, seeds = search.game, []
    for name, adversary in ADVERSARIES.built_in.items():
        # Their cost counts only in seconds: each is one evaluation, however long it takes.
        is_late = search.budget.seconds and search.finds and search.spent > end
        if issubclass(adversary, Script) and not is_late:
            search.method = name
            with contextlib.suppress(InputError):  # it does not fit this size
                values = adversary().build(search.match, search.rng)
                seeds.append(game.constraint.on_scale(values))
                if game.violation(values) is None:
                    search.constructions[name] = search.offer(np.array(values))
    return seeds


_FIRST_PART = 0.2


class Polished(Adversary):
    def __init__(self, first: Adversary) -> None:
        self.first = first
        self.name = self.spec = f"{first.spec}, polished"

    def complete(self, asked: GameOptions) -> GameOptions:
        return self.first.complete(asked)

    def run(self, search: Search) -> None:
        with search.part(_FIRST_PART) as part:
            self.first.run(part)
        search.start = search.finds[-1].values if search.finds else None
        ADVERSARIES.make("auto").run(search)
