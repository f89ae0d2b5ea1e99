"""The floors that come with nashgym, named `floor:NAME`, and which of them holds in a game."""

import functools
import json
import logging
import os
from pathlib import Path
from typing import IO, Any, NamedTuple

from nashgym.constraints.base import CONSTRAINTS, Constraint, fixes_totals
from nashgym.core.errors import InputError, brief
from nashgym.core.registry import Library
from nashgym.game.game import Game
from nashgym.game.lottery import Lottery, enlarged_floor
from nashgym.storage.floor_json import from_document, head_of, is_floor_file, read_lottery

FOLDER = Path(__file__).parent / "floors"
# A lottery's instances are rearrangements of a few, so compression shrinks it a hundredfold.
SUFFIX = ".json.xz"
FLOOR_LIBRARY = Library("floor:", FOLDER, SUFFIX)

_NO_LZMA = "this Python was built without lzma, which the floors that come with nashgym need"


class KnownFloor(NamedTuple):
    name: str
    constraint: Constraint
    agents: int
    items: int
    floor: float


@functools.cache
def library() -> list[KnownFloor]:
    """List the floors. Without `lzma` there are none, so that all else works, and it says so."""
    if not _has_lzma():
        logging.getLogger("nashgym").warning("nashgym: %s, so none is shown.", _NO_LZMA)
        return []
    known = map(_read_head, FLOOR_LIBRARY.names())
    return sorted(known, key=lambda each: (each.constraint.spec, each.agents, each.items))


def floor_for(game: Game) -> KnownFloor | None:
    """Return the library's highest floor that fits into `game`, with its value there."""
    if game.objective.spec != "nash" or game.unequal_weights:
        return None
    fitting = [
        known._replace(floor=enlarged_floor(known.floor, known.agents, game.agents))
        for known in library()
        if _fits(known, game)
    ]
    return max(fitting, key=lambda known: known.floor, default=None)


def names_floor(source: Any) -> bool:
    """Return whether `source` is `floor:NAME` or the path of a floor file."""
    if FLOOR_LIBRARY.claims(source):
        return True
    return isinstance(source, str | os.PathLike) and is_floor_file(Path(source))


def load_lottery(source: Any) -> Lottery:
    """Read the lottery of `floor:NAME`, or of the floor file at a path."""
    if not FLOOR_LIBRARY.claims(source):
        return read_lottery(Path(source))
    if not _has_lzma():
        raise InputError(
            f"cannot open {brief(source)}: {_NO_LZMA}. Use another Python, or unpack its file in "
            f"{FOLDER} with xz and give the path of the copy"
        )
    with _open(FLOOR_LIBRARY.path(source)) as file:
        return from_document(json.load(file))


def _fits(known: KnownFloor, game: Game) -> bool:
    # The agents that are left over after cloning need one more item.
    needed_items = known.items + bool(game.agents % known.agents)
    is_small_enough = known.agents <= game.agents and needed_items <= game.items
    # An allocator that is told the totals could tell apart instances whose totals differ.
    if game.tells_totals and not fixes_totals(known.constraint, known.items):
        return False
    return is_small_enough and known.constraint.is_within(game.constraint)


def _read_head(name: str) -> KnownFloor:
    with _open(FLOOR_LIBRARY.path(name)) as file:
        head = head_of(file.readline())
    return KnownFloor(
        name=name,
        constraint=CONSTRAINTS.make(head["constraint"]),
        agents=head["agents"],
        items=head["items"],
        floor=head["floor"],
    )


def _has_lzma() -> bool:
    try:
        import lzma  # noqa: F401
    except ImportError:
        return False
    return True


def _open(path: Path) -> IO[str]:
    import lzma

    return lzma.open(path, "rt")
