"""What is played before any search: constructions, floors, records, policies and earlier finds."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.lookup import AGENT_LIBRARY, shipped
from nashgym.adversaries.scripted.base import Script
from nashgym.adversaries.search.enlargements import enlargements
from nashgym.adversaries.search.runtime import make_legal
from nashgym.constraints.balanced import Balanced
from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError
from nashgym.core.parts import offers
from nashgym.files import load, records
from nashgym.game.game import Game, Match
from nashgym.game.lottery import Lottery
from nashgym.storage.floor_library import library, load_lottery
from nashgym.storage.rival_library import Rows

# A source yields instances for a match, as lazily as it can. They need not be legal.
Source = Callable[[Match], Iterator[Floats]]

SMALLER_GAME = "a smaller game"

_MOST_OF_A_FLOOR = 300  # instances; the largest lottery has thousands, which are much alike


def sources(
    game: Game, rows: Rows, smaller: list[Floats], elsewhere: dict[str, Floats] | None = None
) -> dict[str, Source]:
    """Return the sources by name, those first that tend to be hardest for the least play.

    Args:
        game: the plain game, without any range of values.
        rows: the published rules' hard instances in this game or a smaller one.
        smaller: the rule's own finds in smaller games.
        elsewhere: its latest find under each other constraint, by the constraint's spec.
    """
    scripts = {
        name: functools.partial(_script, adversary, game)
        for name, adversary in ADVERSARIES.built_in.items()
        if issubclass(adversary, Script)
    }
    return {
        **{row_source(spec): _enlarged([each.worth]) for spec, each in rows.items()},
        SMALLER_GAME: functools.partial(_carried, smaller),
        **{f"its find under {spec}": _enlarged([each]) for spec, each in (elsewhere or {}).items()},
        **scripts,
        **{name: functools.partial(_floor, name) for name in floors_for(game)},
        **{name: functools.partial(_policy, name, game) for name in AGENT_LIBRARY.names()},
        **{name: _enlarged([values]) for name, values in _records().items()},
    }


def row_source(spec: str) -> str:
    return f"the hardest for {spec}"


def floors_for(game: Game) -> list[str]:
    """Return the highest floors that fit the size: of balanced totals, and of the game's kind."""
    fitting = [
        known
        for known in library()
        if known.agents <= game.agents
        and known.items + bool(game.agents % known.agents) <= game.items
        and (isinstance(known.constraint, Balanced) or known.constraint.is_within(game.constraint))
    ]
    fitting.sort(key=lambda known: known.floor)
    return list({known.constraint.spec: known.name for known in fitting}.values())


@functools.cache
def lottery_of(name: str) -> Lottery:
    return load_lottery(name)


def made_legal(game: Game, values: Floats) -> Floats | None:
    """Return `values` if they are legal, else a legal instance near them, or else None."""
    if game.admits(values):
        return np.array(values, order="C")
    if values.any(axis=0).all():
        values = game.constraint.on_scale(values)
    batch = np.array(values[None], order="C")
    return batch[0] if make_legal(game, batch, np.ones((1, game.agents)))[0] else None


def _enlarged(instances: list[Floats]) -> Source:
    def source(match: Match) -> Iterator[Floats]:
        shape = match.game.shape
        fitting = [values for values in instances if np.less_equal(values.shape, shape).all()]
        ways = itertools.zip_longest(*(enlargements(values, *shape) for values in fitting))
        return (values for turn in ways for values in turn if values is not None)

    return source


def _carried(finds: list[Floats], match: Match) -> Iterator[Floats]:
    """Yield the finds' enlargements. A repair tends to spoil one, so the legal ones come first."""
    source = _enlarged(finds)
    yield from filter(match.game.admits, source(match))
    yield from source(match)  # a hunt plays nothing twice


def _script(script: type[Script], game: Game, match: Match) -> Iterator[Floats]:
    with contextlib.suppress(InputError):  # it does not fit this size
        yield script().build(Match(match.allocator, game, match.runs), np.random.default_rng(0))


def _floor(name: str, match: Match) -> Iterator[Floats]:
    lottery = lottery_of(name)
    order = np.random.default_rng(0).permutation(len(lottery.values))
    for number in order[:_MOST_OF_A_FLOOR]:
        larger = lottery.part(number, number + 1).enlarged(match.game.agents, match.game.items)
        yield larger.values[0]


def _policy(name: str, game: Game, match: Match) -> Iterator[Floats]:
    # Watching the optimum would take a solve for each item.
    if offers(game.constraint, "optimum_limits"):
        game = game.options._replace(constraint="balanced").make()
    yield shipped(name).episode(Match(match.allocator, game.announced(), match.runs))


@functools.cache
def _records() -> dict[str, Floats]:
    return {name: load(name).worth for name in records()}
