"""The hardest known instances of the published rules in the games of a stress test.

A file has one game, and an instance for each rule. `experiments/stress_rivals.py` makes them.
"""

import json
import re
from pathlib import Path

from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.instance import Instance, origin_of
from nashgym.disk.atomic import write_atomically
from nashgym.disk.documents import check_format
from nashgym.game.game import Game
from nashgym.storage.instance_json import from_document, to_document

FORMAT = "nashgym-rivals"
VERSION = 1
FOLDER = Path(__file__).parent / "rivals"
_NAME = re.compile(r"(?P<constraint>.+)-(?P<agents>\d+)x(?P<items>\d+)(-weighted)?\.json\.xz")

# By the rule's spec.
Rows = dict[str, Instance]


def path_for(game: Game, folder: Path = FOLDER) -> Path:
    weighted = "-weighted" if game.unequal_weights else ""
    return folder / f"{game.constraint.name}-{game.agents}x{game.items}{weighted}.json.xz"


def rows_for(game: Game) -> Rows:
    """Return the instances that were found in exactly this game, if there are any."""
    if not CONSTRAINTS.is_built_in(game.constraint.spec) or not path_for(game).is_file():
        return {}
    rows = read_rows(path_for(game))
    return rows if all(_is_of(game, instance) for instance in rows.values()) else {}


def rows_near(game: Game) -> Rows:
    """Return those of the largest game that fits into this one, of its constraint if any does."""
    ranked = []
    for path in FOLDER.glob("*.json.xz"):
        if not (name := _NAME.fullmatch(path.name)):
            continue
        agents = int(name["agents"])
        if agents <= game.agents and int(name["items"]) <= game.items:
            is_akin = name["constraint"] == game.constraint.name
            is_general = name["constraint"] == "balanced"
            ranked.append((is_akin, is_general, agents, path == path_for(game), path))
    return read_rows(max(ranked)[-1]) if ranked else {}


def read_rows(path: Path) -> Rows:
    try:
        import lzma
    except ImportError:  # the rules are then searched afresh, and the table says so
        return {}
    document = json.loads(lzma.decompress(path.read_bytes()))
    check_format(document, FORMAT, VERSION)
    instances = map(from_document, document["instances"])
    return {str(origin_of(instance).allocator): instance for instance in instances}


def write_rows(path: Path, rows: Rows) -> None:
    import lzma

    instances = [to_document(instance) for instance in rows.values()]
    document = {"format": FORMAT, "version": VERSION, "instances": instances}
    write_atomically(path, lzma.compress(json.dumps(document, separators=(",", ":")).encode()))


def _is_of(game: Game, instance: Instance) -> bool:
    origin = origin_of(instance)
    return (
        CONSTRAINTS.make(str(origin.constraint)) == game.constraint
        and origin.objective == game.objective.spec
        and origin.prediction_mode == game.stored_mode
        and (not game.unequal_weights or tuple(instance.weights) == game.unequal_weights)
    )
