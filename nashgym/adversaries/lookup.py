"""Whatever a user gives as an adversary."""

import inspect
import os
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.floor_player import FloorPlayer
from nashgym.adversaries.learned.own_model import ModelAdversary
from nashgym.adversaries.learned.player import PolicyPlayer
from nashgym.adversaries.learned.recipe import ALGORITHMS
from nashgym.adversaries.learned.shipped import names_shipped, shipped, shipped_names
from nashgym.adversaries.scripted.own import OwnScript
from nashgym.core.errors import require
from nashgym.core.registry import construct
from nashgym.core.specs import join_spec, parameters_of, read_parameters, split_spec
from nashgym.game.lottery import Lottery
from nashgym.storage.floor_library import load_lottery, names_floor
from nashgym.usercode.lookup import find

AdversaryLike = Any  # what `as_adversary` takes; a model has no type that is cheap to import

_ZIP_ADVICE = """{path} is a stable-baselines3 file, and loading it would run a pickle. If you \
trust it, put these lines in model.py, and give --adversary model.py:model

    from stable_baselines3 import PPO

    model = PPO.load({path!r})"""


def as_adversary(adversary: AdversaryLike) -> Adversary:
    """From a spec, a floor, a folder that `train` wrote, a model, or a (generator) function.

    A model may come in a pair with its `VecNormalize`.
    """
    if isinstance(getattr(adversary, "lottery", None), Lottery):  # what `floor` returned
        return FloorPlayer(adversary.lottery, "a floor")
    if names_floor(adversary):
        return FloorPlayer(load_lottery(adversary), os.fspath(adversary))
    if not isinstance(adversary, str | os.PathLike):
        return _from_object(adversary, None, {})
    path = os.fspath(adversary)
    is_folder = os.path.isdir(path)  # noqa: PTH112 (never raises)
    require(is_folder or not path.lower().endswith(".zip"), _ZIP_ADVICE.format(path=path))
    if isinstance(adversary, os.PathLike):
        return PolicyPlayer(Path(adversary))
    if names_shipped(adversary) and (adversary in shipped_names() or not find_spec("agent")):
        return shipped(adversary)
    name, texts = split_spec(adversary)
    if name not in ADVERSARIES.built_in and is_folder:
        return PolicyPlayer(Path(adversary))
    require(":" in name or name.endswith(".py") or os.sep not in name, f"there is no folder {name}")
    require(not name.endswith(".json"), f"{name} is no floor file; an instance is given as --start")
    require(
        name.lower() not in ALGORITHMS,
        f"{name} must be trained first: run nashgym train, and give its folder as the adversary",
    )
    return _from_object(find(ADVERSARIES, name), name, texts)


def _from_object(source: Any, name: str | None, texts: dict[str, str]) -> Adversary:
    label = name or getattr(source, "__name__", "script")
    if inspect.isclass(source) and issubclass(source, Adversary):
        return construct(source, label, read_parameters(label, parameters_of(source), texts))
    if inspect.isgeneratorfunction(source):
        return OwnScript(
            label, source, read_parameters(label, parameters_of(source, skip=2), texts)
        )
    declared = parameters_of(source, skip=1) if inspect.isfunction(source) else {}
    require(
        all(key in texts or p.default is not p.empty for key, p in declared.items()),
        f"the adversary {label} must be a function of one observation, or a generator function of "
        "(agents, items)",
    )
    if parameters := read_parameters(label, declared, texts):
        source = partial(source, **parameters)
    if isinstance(source, Adversary):
        adversary = source
    else:
        is_pair = isinstance(source, tuple | list) and len(source) == 2
        adversary = ModelAdversary(*source) if is_pair else ModelAdversary(source)
    if name:
        adversary.name, adversary.spec = name, join_spec(name, parameters)
    return adversary
