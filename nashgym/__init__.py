"""Hard instances for online fair-allocation algorithms.

Importing this registers `nashgym/Adversary-v0` with Gymnasium. Everything else loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from nashgym.version import __version__ as __version__

if TYPE_CHECKING:
    from nashgym.public import *  # noqa: F403

gymnasium.register(
    "nashgym/Adversary-v0",
    entry_point="nashgym.envs.single:AdversaryEnv",
    vector_entry_point="nashgym.envs.vector:AdversaryVectorEnv",
)

_HOMES = {
    "allocators.base": ("Allocator", "Setting"),
    "allocators.guarantee": ("Guarantee",),
    "errors": ("AllocatorError", "InputError", "Interrupted", "NashgymError", "SolverError"),
    "files.instance_json": ("save",),
    "instance": ("Instance",),
    "offline.optimum": ("solve",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'nashgym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"nashgym.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
