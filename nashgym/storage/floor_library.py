"""The floors that come with nashgym, named `floor:NAME`, and which of them holds in a game."""

import functools
import json
import logging
import os
from pathlib import Path
from typing import IO, Any, NamedTuple

from nashgym.constraints.base import CONSTRAINTS, Constraint
from nashgym.core.errors import InputError, brief, require, suggest
from nashgym.game.game import Game
from nashgym.game.lottery import Lottery, enlarged_floor
from nashgym.storage.floor_json import from_document, head_of, is_floor_file, read_lottery

# A lottery's instances are rearrangements of a few, so compression shrinks it a hundredfold.
FOLDER, SUFFIX = Path(__file__).parent / "floors", ".json.xz"

_PREFIX = "floor:"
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
    known = []
    for path in FOLDER.glob(f"*{SUFFIX}"):
        with _open(path) as file:
            head = head_of(file.readline())
        name = _PREFIX + path.name.removesuffix(SUFFIX)
        size = head["agents"], head["items"]
        known.append(KnownFloor(name, CONSTRAINTS.make(head["constraint"]), *size, head["floor"]))
    return sorted(known, key=lambda each: (each.constraint.spec, each.agents, each.items))


def floor_for(game: Game) -> KnownFloor | None:
    """The highest floor in the library that fits into `game`, with the value that it has there."""
    if game.objective.spec != "nash" or game.unequal_weights:
        return None
    fitting = [
        known._replace(floor=enlarged_floor(known.floor, known.agents, game.agents))
        for known in library()
        if known.agents <= game.agents
        and known.items + bool(game.agents % known.agents) <= game.items
        and known.constraint.is_within(game.constraint)
    ]
    return max(fitting, key=lambda known: known.floor, default=None)


def names_floor(source: Any) -> bool:
    if isinstance(source, str) and source.startswith(_PREFIX):
        return True
    return isinstance(source, str | os.PathLike) and is_floor_file(Path(source))


def load_lottery(source: Any) -> Lottery:
    """From `floor:NAME`, or from the path of a floor file."""
    if not (isinstance(source, str) and source.startswith(_PREFIX)):
        return read_lottery(Path(source))
    if not _has_lzma():
        raise InputError(
            f"cannot open {brief(source)}: {_NO_LZMA}. Use another Python, or unpack its file in "
            f"{FOLDER} with xz and give the path of the copy"
        )
    names = [known.name for known in library()]
    require(source in names, f"there is no {brief(source)}; {suggest(source, names)}")
    with _open(FOLDER / (source.removeprefix(_PREFIX) + SUFFIX)) as file:
        return from_document(json.load(file))


def _has_lzma() -> bool:
    try:
        import lzma  # noqa: F401
    except ImportError:
        return False
    return True


def _open(path: Path) -> IO[str]:
    import lzma

    return lzma.open(path, "rt")
