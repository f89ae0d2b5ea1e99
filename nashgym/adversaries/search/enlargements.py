"""An instance is carried into a larger game in several ways, since none suits every rule."""

import contextlib
from collections.abc import Iterator

import numpy as np

from nashgym.adversaries.search.runtime import LARGEST, SMALLEST, Budget, Search, SearchOver
from nashgym.core.arrays import Floats
from nashgym.game.game import Game, Match
from nashgym.usercode.seeds import seeded_globals

_AMPLE_EVALUATIONS = 100  # more than there are enlargements

# A constant in a rule, such as 1e-9 in a divisor, shows only on another scale.
SCALES = (1e-4, 1e-12, 1e-40, 1e4, 1e12)


def carried(match: Match, values: Floats, seed: int = 0) -> Floats:
    """Return the hardest enlargement of `values`, which must fit into the game."""
    game = match.game
    if values.shape == (game.items, game.agents):
        return values
    search = Search(match, Budget(evaluations=_AMPLE_EVALUATIONS), np.random.default_rng(seed))
    with seeded_globals(seed), contextlib.suppress(SearchOver):
        carry(search, values)
    return search.finds[-1].values if search.finds else next(enlargements(values, *game.shape))


def carry(search: Search, values: Floats) -> None:
    """Score each enlargement: as it is where that is legal, because a repair may break a tie."""
    game = search.game
    for larger in enlargements(values, *game.shape):
        if game.admits(larger):
            search.offer(larger)
        else:
            search.evaluate(larger[None].copy())


def enlargements(values: Floats, items: int, agents: int) -> Iterator[Floats]:
    """Yield `values` at a larger size, in each of the ways."""
    length, width = values.shape
    clones = values[:, np.arange(agents) * width // agents]
    wider = [clones]
    copies = agents // width
    if copies > 1 and copies * length <= items:
        # A whole item cannot be shared among clones, so each gets a copy, or a game of its own.
        apart = np.kron(np.eye(copies), values).astype(float)
        wider += [
            clones.repeat(copies, axis=0),
            apart[:, np.arange(agents) * copies * width // agents],
        ]
    for wide in wider:
        yield from _longer(wide, items)
    if agents > width:
        yield _with_more_turns(values, items, agents)


def rescalings(game: Game, values: Floats) -> Iterator[Floats]:
    """Yield `values` on each of the other scales that the game admits."""
    for scaled in (values * scale for scale in SCALES):
        is_in_range = scaled[scaled > 0].min() >= SMALLEST and scaled.max() <= LARGEST
        if is_in_range and game.admits(scaled):
            yield scaled


def _longer(values: Floats, items: int) -> Iterator[Floats]:
    """Yield `values` with idle items at the end, with each item split, and with each repeated."""
    yield np.pad(values, ((0, items - len(values)), (0, 0)))
    if items > len(values):
        source = np.arange(items) * len(values) // items
        yield values[source] / np.bincount(source)[source, None]
        yield values[source]
    if items % len(values) and items > 2 * len(values):
        even = values.repeat(items // len(values), axis=0)
        yield np.pad(even, ((0, items - len(even)), (0, 0)))


def _with_more_turns(values: Floats, items: int, agents: int) -> Floats:
    """Return `values` with the middle agent's turn repeated, and both ends as they are."""
    length, width = values.shape
    clock = (np.arange(items) + 1 / 2) * agents / items  # in turns, at the middle of each item
    shift = np.clip(np.floor(clock).astype(int) - width // 2, 0, agents - width)
    source = ((clock - shift) * length / width).astype(int)
    larger = np.zeros((items, agents))
    np.put_along_axis(larger, shift[:, None] + np.arange(width), values[source], axis=1)
    return larger
