"""The file of a learned allocator has its network, and the game that it was trained in.

`learn` keeps its progress and its closing figures in the same file.
"""

import hashlib
import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import require
from nashgym.core.instance import checked_prediction_mode, checked_weights
from nashgym.disk.documents import as_declared, as_record, reading
from nashgym.numeric.network import INPUTS, OUTPUTS, Network
from nashgym.objectives.base import OBJECTIVES, Objective
from nashgym.objectives.nash import Nash
from nashgym.objectives.p_mean import PMean
from nashgym.version import __version__

FORMAT = "nashgym-allocator"
VERSION = 1
RECORD = "allocator.json"
RUN = "learning"  # the key of the progress and the closing figures

_LARGEST_WEIGHT = 1e3  # far above any that is learned, and low enough for every factor to be finite
_DIGEST_DIGITS = 12


@dataclass(frozen=True)
class HomeGame:
    """The game that a network was trained in. Each of `sizes` is agents and items."""

    constraint: str
    objective: str
    weights: list[float] | None
    predictions: str
    sizes: list[list[int]]

    @property
    def options(self) -> Json:
        """The game at its largest size, as `attack` takes it."""
        options = asdict(self)
        options["agents"], options["items"] = options.pop("sizes")[-1]
        return options


@dataclass(frozen=True)
class _StoredNetwork:
    first: Floats
    second: Floats
    reserve: list[float]
    totals: list[float] | None


def is_learnable(objective: Objective) -> bool:
    """Return whether it is a welfare that gradient ascent climbs as it is."""
    return type(objective) in (Nash, PMean)


def names_network(given: Any) -> bool:
    """Return whether `given` is the path of a folder that `learn` wrote."""
    is_path = isinstance(given, str | os.PathLike)
    return is_path and os.path.isfile(Path(given) / RECORD)  # noqa: PTH113 (never raises)


def digest_of_network(network: Network) -> str:
    """Return a short name that changes with anything that the network's play depends on."""
    numbers = np.append(network.parameters, network.totals or ()).astype("<f8")
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:_DIGEST_DIGITS]


def to_document(network: Network, game: HomeGame) -> Json:
    return {
        "format": FORMAT,
        "version": VERSION,
        "nashgym_version": __version__,
        "game": asdict(game),
        "network": {
            "first": network.first.tolist(),
            "second": network.second.tolist(),
            "reserve": network.reserve.tolist(),
            "totals": network.totals,
        },
    }


def from_document(document: Json) -> tuple[Network, HomeGame]:
    return _network_of(_section(document, "network", _StoredNetwork)), _game_of(document)


def read_network(path: Path) -> tuple[Network, HomeGame]:
    with reading(path, FORMAT, VERSION) as document:
        return from_document(document)


def read_folder(folder: Path) -> tuple[Network, HomeGame, bool]:
    """Return a folder's network, its game, and whether its run has had the closing attacks."""
    with reading(folder / RECORD, FORMAT, VERSION) as document:
        network, game = from_document(document)
        run = as_declared(Json, document.get(RUN, {}), RUN)
        return network, game, bool(run.get("closing"))


def _section(document: Json, key: str, kind: type) -> Any:
    require(key in document, f"'{key}' is missing")
    return as_record(kind, as_declared(Json, document[key], key), where=key)


def _network_of(stored: _StoredNetwork) -> Network:
    hidden = len(stored.second)
    for name, shape in (
        ("second", (hidden, len(OUTPUTS))),
        ("first", (INPUTS, hidden + len(OUTPUTS))),
        ("reserve", (2,)),
    ):
        weights = np.array(getattr(stored, name))
        expected = " × ".join(map(str, shape))
        require(weights.shape == shape, f"'network.{name}' must have {expected} numbers")
        require(
            (abs(weights) <= _LARGEST_WEIGHT).all(),
            f"the numbers of 'network.{name}' must be within ±{_LARGEST_WEIGHT:g}",
        )
    totals = None
    if stored.totals is not None:
        require(
            len(stored.totals) == 2 and 0 < stored.totals[0] <= stored.totals[1] < math.inf,
            "'network.totals' must be the least and the most of a positive range",
        )
        totals = float(stored.totals[0]), float(stored.totals[1])
    return Network(stored.first, stored.second, np.array(stored.reserve, dtype=float), totals)


def _game_of(document: Json) -> HomeGame:
    game: HomeGame = _section(document, "game", HomeGame)
    require(
        game.sizes and all(len(size) == 2 and min(size) >= 1 for size in game.sizes),
        "each of 'game.sizes' must be agents and items",
    )
    if CONSTRAINTS.is_built_in(game.constraint):
        CONSTRAINTS.make(game.constraint)
    require(
        OBJECTIVES.is_built_in(game.objective) and is_learnable(OBJECTIVES.make(game.objective)),
        "'game.objective' must be nash or a p-mean",
    )
    checked_prediction_mode(game.predictions)
    checked_weights(game.weights, game.sizes[0][0])
    return game
