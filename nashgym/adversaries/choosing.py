"""Whatever a user gives as an adversary."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nashgym.adversaries.base import ADVERSARIES, Adversary
from nashgym.adversaries.learned.player import PolicyPlayer
from nashgym.adversaries.learned.recipe import ALGORITHMS
from nashgym.adversaries.scripted.own import OwnScript
from nashgym.core.errors import require
from nashgym.core.registry import construct
from nashgym.core.specs import parameters_of, read_parameters, split_spec
from nashgym.storage.atomic import PathLike
from nashgym.usercode.loading import find

AdversaryLike = PathLike | Callable[..., Any] | Adversary


def as_adversary(adversary: AdversaryLike) -> Adversary:
    """From a spec, a folder that `train` wrote, or a generator function."""
    if isinstance(adversary, Adversary):
        return adversary
    if callable(adversary):
        return OwnScript(getattr(adversary, "__name__", "script"), adversary, {})
    if isinstance(adversary, os.PathLike):
        return PolicyPlayer(Path(adversary))
    name, texts = split_spec(adversary)
    if name not in ADVERSARIES.built_in and os.path.isdir(adversary):  # noqa: PTH112 (never raises)
        return PolicyPlayer(Path(adversary))
    require(":" in name or name.endswith(".py") or os.sep not in name, f"there is no folder {name}")
    require(
        name.lower() not in ALGORITHMS,
        f"{name} must be trained first: run nashgym train, and give its folder as the adversary",
    )
    source = find(ADVERSARIES, name)
    if inspect.isclass(source) and issubclass(source, Adversary):
        return construct(source, name, read_parameters(name, parameters_of(source), texts))
    return OwnScript(name, source, read_parameters(name, parameters_of(source, skip=2), texts))
