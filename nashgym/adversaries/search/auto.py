"""The default adversary shares its budget among all the methods of search."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.scripted.base import Script
from nashgym.adversaries.search.annealing import (
    POLISH_FROM,
    evolve,
    first_population,
    polish,
    single_out,
)
from nashgym.adversaries.search.enlargements import carry, rescalings
from nashgym.adversaries.search.population import Population
from nashgym.adversaries.search.probes import market_of
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.shapes import Shape
from nashgym.adversaries.search.steps import Steps, search_steps, steps_of
from nashgym.adversaries.search.structure import search_structure
from nashgym.adversaries.search.thresholds import Planner, can_afford_learning
from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError, UserCodeError
from nashgym.game.game import Game, GameOptions
from nashgym.usercode.calls import HANG

# Many short rounds of annealing, so that selection acts often.
_ROUNDS = 30
_STEPS_A_ROUND = 7  # for each value

# Annealing single values is best in a small game and useless in a large one. In between, the part
# of the budget that goes to structure rises with the logarithm of the number of values.
SMALL = 64
_LARGE = 1024
_MOST_FOR_STRUCTURE = 0.93  # the rest is for the polish
_OVERHEAD = 600  # of one batch, in values

# Parts of the budget, for stages whose finds are only starts for the main search.
_FOR_SCRIPTS = 0.1
_SCALES_END = 0.3  # reached only if the rule is slow
_FOR_A_SMALLER_GAME = 0.2
_FOR_A_SHORTER_GAME = 0.06
_FOR_ONE_AGENT = 0.3
_FOR_THE_FIRST_ADVERSARY = 0.2
_BEFORE_STEPS = 0.4  # of the budget for structure, if the rule's shares jump
_STEPS_AGAIN_FROM = 0.75  # after annealing, which by then has found other structures

# Against a rule that gives out whole items, each of the two attacks gets a trial. A lead is
# relative to the log ratio, and without a clear one they share the budget.
_FOR_A_TRIAL = 0.1
_CLEAR_LEAD = 0.04
_SHARED_END = 0.55
_TINY = 12  # values; so few need no thresholds
_NO_THRESHOLDS = "The rule gives out whole items, and the budget was too small to learn its bids."

# A large game starts from a smaller one.
_SHRINKING = 4  # on each side, which makes an evaluation about 16 times cheaper
_SHRINKING_OF_ITEMS = 8  # in the shorter game, which keeps all the agents
_SHORTEST_SIDE = 4  # below that, little structure is left to carry up
_LOPSIDED = 8  # if one side is this many times the other, only that one shrinks


@ADVERSARIES.register("auto")
class Auto(Adversary):
    """The portfolio: scripts, thresholds, structure, annealing of single values, and a polish."""

    def run(self, search: Search) -> None:
        _explore(search, [])


def _explore(search: Search, leads: list[Shape]) -> None:
    """Run the portfolio, and leave the best shapes in `leads` for a larger game to start from."""
    seeds = play_scripts(search, _FOR_SCRIPTS)
    seeds += _play_other_scales(search)
    market = market_of(search.match)
    if market and can_afford_learning(search):
        _race_thresholds(search, Planner(market), leads, seeds)
        return
    if market and search.game.agents * search.game.items > _TINY:
        search.logbook.obstacles.append(_NO_THRESHOLDS)
    _search_values(search, _steps_to_search(search), leads, seeds)


def _steps_to_search(search: Search) -> Steps | None:
    """Return the rule's steps, unless the game is so small that annealing needs no help."""
    return steps_of(search.match) if search.game.agents * search.game.items > SMALL else None


def _play_other_scales(search: Search) -> list[Floats]:
    """Return a start on another scale, if that is harder than any script."""
    before = search.best
    search.method = "another scale"
    for values in [*(find.values for find in search.finds[-1:]), np.eye(*search.game.shape)]:
        if search.spent < _SCALES_END:
            for scaled in rescalings(search.game, values):
                search.offer(scaled)
    return [search.finds[-1].values] if search.best > before else []


def _race_thresholds(
    search: Search, planner: Planner, leads: list[Shape], seeds: list[Floats]
) -> None:
    """Try both thresholds and plain values, since the model does not fit every auction."""
    steps = _steps_to_search(search)
    with search.part(_FOR_A_TRIAL) as trial:
        _search_values(trial, steps, leads, seeds)
    rival = search.best_score
    margin = _CLEAR_LEAD * abs(rival)
    planner.learn(search)
    planner.advance(search, search.spent + _FOR_A_TRIAL)
    if planner.score > rival + margin:
        planner.advance(search, POLISH_FROM)
        polish(search, Population.of_best(search))
        return
    if planner.score > rival - margin:
        planner.advance(search, _SHARED_END)
    if search.match.is_randomised:  # its scan is only a sample, so the long search takes its own
        steps = _steps_to_search(search)
    with search.part(max(1 - search.spent, _FOR_A_TRIAL)) as rest:
        _search_values(rest, steps, leads, seeds + [find.values for find in search.finds[-1:]])


def _search_values(
    search: Search, steps: Steps | None, leads: list[Shape], seeds: list[Floats]
) -> None:
    """Run the methods that need no model of the rule's bids."""
    size = search.game.agents * search.game.items
    if size >= _LARGE:
        _start_smaller(search, leads)
    if size > SMALL:
        _search_shapes(search, steps, leads)
        seeds = seeds + [find.values for find in search.finds[-1:]]
    search.method = "annealing"
    if size >= _LARGE and search.finds:
        polish(search, Population.of_best(search))
    else:
        polish(search, _anneal(search, steps, seeds))


def _search_shapes(search: Search, steps: Steps | None, leads: list[Shape]) -> None:
    """Spend the budget for structure on shapes, and the later part of it on steps if they pay."""
    end = search.spent + _part_for_structure(search) * (1 - search.spent)
    if steps is None:
        leads[:] = search_structure(search, leads, end)
        return
    leads[:] = search_structure(search, leads, search.spent + _BEFORE_STEPS * (end - search.spent))
    if search.finds and not search_steps(search, steps, end):
        leads[:] = search_structure(search, leads, end)


def _anneal(search: Search, steps: Steps | None, seeds: list[Floats]) -> Population:
    """Anneal single values and then any steps, and return the population to polish."""
    seeds = seeds + single_out(search, _FOR_ONE_AGENT)
    population = first_population(search, seeds, _ROUNDS * _STEPS_A_ROUND)
    if steps is None:
        return evolve(search, population, _ROUNDS, end=POLISH_FROM)
    population = evolve(search, population, _ROUNDS, end=_STEPS_AGAIN_FROM)
    if not search.finds:
        return population
    search_steps(search, steps, POLISH_FROM)
    search.method = "annealing"
    return population.joined(Population.of_best(search))


def _part_for_structure(search: Search) -> float:
    size = search.game.agents * search.game.items
    part = min(math.log(size / SMALL) / math.log(_LARGE / SMALL), 1) * _MOST_FOR_STRUCTURE
    if search.budget.evaluations is None:
        return part
    # Its evaluations come in small batches, so in the same time there are fewer of them.
    fewer = part * size / (size + _OVERHEAD)
    return fewer / (fewer + 1 - part)


def _start_smaller(search: Search, leads: list[Shape]) -> None:
    game = search.game
    smaller = _smaller(game)
    # A find loses little when its items are only split, so there the smaller game does more.
    part = _FOR_A_SMALLER_GAME * (2 if smaller.agents == game.agents else 1)
    _start_from(search, smaller, part, leads)
    # Some rules are hurt most by a few items that many agents want, and then by idle ones.
    shorter = replace(game, items=game.items // _SHRINKING_OF_ITEMS)
    if smaller.agents < game.agents and shorter.items >= _SHORTEST_SIDE:
        _start_from(search, shorter, _FOR_A_SHORTER_GAME, [])


def _start_from(search: Search, smaller: Game, part: float, leads: list[Shape]) -> None:
    try:
        with search.part(part, smaller) as inner:
            _explore(inner, leads)
    except (UserCodeError, InputError) as error:
        if getattr(error, "kind", None) == HANG:
            raise
        return  # a user's code may be written for its own size alone
    search.method = "a smaller game"
    for find in inner.finds[-1:]:
        carry(search, find.values)


def _smaller(game: Game) -> Game:
    """Return the game a quarter as long on each side, or only on one that is far the longer."""
    items, agents = game.shape
    if game.items <= _LOPSIDED * game.agents:
        agents = max(agents // _SHRINKING, min(agents, _SHORTEST_SIDE))
    if game.agents <= _LOPSIDED * game.items:
        items = max(items // _SHRINKING, min(items, _SHORTEST_SIDE))
    weights = game.weights[np.arange(agents) * game.agents // agents]
    return replace(game, agents=agents, items=items, weights=weights)


def play_scripts(search: Search, end: float = math.inf) -> list[Floats]:
    """Score the scripts that fit the game. Return those, and the ones that only fit its size."""
    game = search.game
    seeds = []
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


class Polished(Adversary):
    """This runs any adversary, and then searches on from the best that it found."""

    def __init__(self, first: Adversary) -> None:
        self.first = first
        self.name = self.spec = f"{first.spec}, polished"

    def complete(self, asked: GameOptions) -> GameOptions:
        return self.first.complete(asked)

    def run(self, search: Search) -> None:
        with search.part(_FOR_THE_FIRST_ADVERSARY) as part:
            self.first.run(part)
        search.start = search.finds[-1].values if search.finds else None
        _explore(search, [])
