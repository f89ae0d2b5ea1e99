"""Training settings, as data. A user's recipe overrides the tuned one key by key."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from nashgym.arrays import Json
from nashgym.errors import brief, require, suggest, whole_number
from nashgym.files.atomic import PathLike
from nashgym.files.documents import read_toml

_FOLDER = Path(__file__).parent / "recipes"
ALGORITHMS = sorted(path.stem for path in _FOLDER.glob("*.toml"))


@dataclass(frozen=True)
class Recipe:
    algorithm: str
    envs: int
    layers: list[int]
    noise: list[float]
    learning_rate: list[float]
    round_length: int
    env: Json
    model: Json

    def __post_init__(self) -> None:
        whole_number("envs", self.envs, 1)
        whole_number("round_length", self.round_length, 0)
        require(
            isinstance(self.layers, list)
            and 0 < len(self.layers) <= 16
            and all(type(width) is int and 0 < width <= 4096 for width in self.layers),
            f"layers is a list of widths from 1 to 4096, not {brief(self.layers)}",
        )
        for name, pair in (("noise", self.noise), ("learning_rate", self.learning_rate)):
            require(
                isinstance(pair, list)
                and len(pair) == 2
                and all(type(x) in (int, float) and 0 < x < math.inf for x in pair),
                f"{name} is two positive numbers, for the start and the end, not {brief(pair)}",
            )


def load_recipe(algorithm: str | None, overrides: PathLike | Json | None = None) -> Recipe:
    own = overrides if isinstance(overrides, dict) else read_toml(overrides) if overrides else {}
    chosen = own.get("algorithm", "ppo") if algorithm is None else algorithm.lower()
    require(
        chosen in ALGORITHMS,
        f"unknown algorithm {brief(chosen)}; {suggest(str(chosen), ALGORITHMS)}",
    )
    require(
        own.get("algorithm", chosen) == chosen,
        f"the recipe is for {brief(own.get('algorithm'))}, not {chosen}",
    )
    tuned = read_toml(_FOLDER / f"{chosen}.toml")
    _check_keys("the recipe", own, [field.name for field in fields(Recipe)])
    tables = {}
    for table in ("env", "model"):
        require(isinstance(own.get(table, {}), dict), f"the recipe's {table} must be a table")
        tables[table] = tuned[table] | own.get(table, {})
    _check_keys("the recipe's [env]", tables["env"], list(tuned["env"]))
    return Recipe(**(tuned | own | tables))


def between(pair: list[float], progress: float) -> float:
    return float(pair[0] * (pair[1] / pair[0]) ** progress)


def _check_keys(where: str, table: dict[str, Any], known: list[str]) -> None:
    for key in table:
        require(key in known, f"{where} has no key {brief(key)}; {suggest(str(key), known)}")
