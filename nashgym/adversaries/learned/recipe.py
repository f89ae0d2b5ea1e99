"""Training settings, as data. A user's recipe overrides the tuned one key by key."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from nashgym.core.arrays import Json
from nashgym.core.errors import brief, require, suggest, whole_number, without_numpy
from nashgym.disk.atomic import PathLike
from nashgym.disk.documents import read_toml
from nashgym.envs.rows import BY_AGENT

_FOLDER = Path(__file__).parent / "recipes"
ALGORITHMS = sorted(path.stem for path in _FOLDER.glob("*.toml"))
SHARED = ("ars", "es")  # these train one network for all agents, which plays any size
_LEAST_GENERATION = 4  # candidates, so that CMA-ES has a better half to average

# Arguments of stable-baselines3 that training sets itself, and what a user sets in their place.
_TAKEN = {
    "learning_rate": "the recipe's own learning_rate = [start, end]",
    "action_noise": "the recipe's noise",
    "policy_kwargs": "the recipe's layers",
    "tensorboard_log": "--tensorboard",
    "seed": "--seed",
}
_TAKEN_IN = {
    "sac": dict.fromkeys(["ent_coef", "target_entropy"], "the recipe's noise"),
    "dqn": dict.fromkeys(
        ["exploration_initial_eps", "exploration_final_eps"], "the recipe's noise"
    ),
    "ars": {"delta_std": "the recipe's noise", "n_delta": "the recipe's envs"},
    "es": {"popsize": "the recipe's envs", "CMA_cmean": "the recipe's own learning_rate"},
}
_LEAST_COUNTS = {"learning_starts": 0, "gradient_steps": -1} | dict.fromkeys(
    ["n_steps", "n_epochs", "batch_size", "buffer_size", "train_freq", "policy_delay", "n_top"], 1
)

# Far beyond what trains on a CPU, so that a slip of the hand cannot fill the memory.
_MOST_LAYERS = 16
_WIDEST_LAYER = 4096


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
        whole_number("envs", self.envs, _LEAST_GENERATION if self.algorithm == "es" else 1)
        whole_number("round_length", self.round_length, 0)
        require(
            isinstance(self.layers, list)
            and 0 < len(self.layers) <= _MOST_LAYERS
            and all(type(width) is int and 0 < width <= _WIDEST_LAYER for width in self.layers),
            f"layers is a list of widths from 1 to {_WIDEST_LAYER}, not {brief(self.layers)}",
        )
        for name, pair in (("noise", self.noise), ("learning_rate", self.learning_rate)):
            require(
                isinstance(pair, list)
                and len(pair) == 2
                and all(type(x) in (int, float) and 0 < x < math.inf for x in pair),
                f"{name} is two positive numbers, for the start and the end, not {brief(pair)}",
            )
        require(
            (self.env["observations"] in BY_AGENT) == self.is_shared,
            "train uses per-agent observations with ars and es, and with no other algorithm",
        )
        is_discrete = self.env["coding"] == "discrete"
        require(
            self.algorithm == "ppo" or is_discrete == (self.algorithm == "dqn"),
            f"{self.algorithm} needs a {'continuous' if is_discrete else 'discrete'} coding",
        )
        self._check_model()

    @property
    def is_shared(self) -> bool:
        return self.algorithm in SHARED

    @property
    def is_squashed(self) -> bool:
        return self.algorithm in ("sac", "td3", "es")

    def _check_model(self) -> None:
        """Refuse the faults that stable-baselines3 would ignore, or fail on in mid-training."""
        taken = _TAKEN | _TAKEN_IN.get(self.algorithm, {})
        for key, value in self.model.items():
            require(key not in taken, f"[model] cannot set {key}; use {taken.get(key)}")
            if key in _LEAST_COUNTS:
                whole_number(f"[model] {key}", value, _LEAST_COUNTS[key])
            else:
                require(
                    isinstance(value, int | float) and math.isfinite(value),
                    f"[model] {key} is a number, true or false, not {brief(value)}",
                )


def load_recipe(
    algorithm: str | None,
    overrides: PathLike | Json | None = None,
    default: str = "ppo",
    fitted: dict[str, Json] | None = None,
) -> Recipe:
    """Return an algorithm's tuned recipe, with its changes in `fitted` and then the `overrides`."""
    if not isinstance(overrides, dict):
        overrides = read_toml(overrides) if overrides else {}
    own = without_numpy(overrides)
    chosen = own.get("algorithm", default) if algorithm is None else algorithm.lower()
    require(
        chosen in ALGORITHMS,
        f"unknown algorithm {brief(chosen)}; {suggest(str(chosen), ALGORITHMS)}",
    )
    require(
        own.get("algorithm", chosen) == chosen,
        f"the recipe is for {brief(own.get('algorithm'))}, not {chosen}",
    )
    tuned = read_toml(_FOLDER / f"{chosen}.toml")
    changes = (fitted or {}).get(chosen, {})
    tuned |= changes | {"env": tuned["env"] | changes.get("env", {})}
    _check_keys("the recipe", own, [field.name for field in fields(Recipe)])
    tables = {}
    for table in ("env", "model"):
        require(isinstance(own.get(table, {}), dict), f"the recipe's {table} must be a table")
        tables[table] = tuned[table] | own.get(table, {})
    _check_keys("the recipe's [env]", tables["env"], list(tuned["env"]))
    return Recipe(**(tuned | own | tables))


def between(pair: list[float], progress: float) -> float:
    """Return the value at `progress` on the geometric path from the pair's first to its second."""
    return float(pair[0] * (pair[1] / pair[0]) ** progress)


def _check_keys(where: str, table: dict[str, Any], known: list[str]) -> None:
    for key in table:
        require(key in known, f"{where} has no key {brief(key)}; {suggest(str(key), known)}")
