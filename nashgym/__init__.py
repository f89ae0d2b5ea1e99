"""Hard instances for online fair-allocation algorithms.

Importing this registers the environments with Gymnasium. Everything else loads on first use.
"""

import importlib
from typing import Any

from nashgym.envs.ids import register_ids
from nashgym.version import __version__ as __version__

register_ids()

# `__init__.pyi` gives type checkers the same names, and a test keeps the two alike.
_HOMES = {
    "adversaries.learned.player": ("ModelAdversary",),
    "adversaries.learned.search_callback": ("SearchCallback",),
    "adversaries.learned.shared_policy": ("SharedPolicy",),
    "adversaries.learned.vec_env": ("SB3VecEnv",),
    "allocators.base": ("Allocator", "Setting"),
    "allocators.guarantee": ("Facts", "Guarantee"),
    "constraints.base": ("Constraint",),
    "core.errors": (
        "AllocatorError",
        "InputError",
        "Interrupted",
        "NashgymError",
        "SolverError",
        "UserCodeError",
    ),
    "core.instance": ("Instance", "Origin"),
    "envs.single": ("instance_from_info",),
    "files": ("load", "records", "save"),
    "numeric.solvers.optimum": ("Optimum", "solve"),
    "numeric.water_filling": ("water_fill",),
    "objectives.base": ("Objective",),
    "results.attack": ("Attack", "JointAttack"),
    "results.bounds": ("Bound",),
    "results.breach": ("BreachSearch",),
    "results.evaluation": ("Evaluation",),
    "results.fault": ("Fault",),
    "results.floor": ("Floor",),
    "results.growth": ("Growth", "GrowthPoint"),
    "results.hardening": ("Hardening",),
    "results.joint": ("JointReplay", "JointVerification"),
    "results.learning": ("Learning",),
    "results.replay": ("Comparison", "Curves"),
    "results.scorecard": ("Scorecard",),
    "results.simplification": ("Simplification",),
    "results.sweep": ("Sweep",),
    "results.worst_case": ("WorstCase",),
    "studies.attack": ("attack",),
    "studies.constructors": ("FloorVerification", "Replay", "Training", "Verification"),
    "studies.evaluate": ("evaluate",),
    "studies.floor": ("floor",),
    "studies.growth": ("growth",),
    "studies.harden": ("harden",),
    "studies.hardest_episode": ("SaveHardest",),
    "studies.learn.run": ("learn",),
    "studies.replay": ("compare", "over_time", "replay", "verify"),
    "studies.simplify": ("simplify",),
    "studies.stress.run": ("stress",),
    "studies.sweep.run": ("sweep",),
    "studies.train": ("train",),
    "usercode.models": ("ModelAllocator",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
_MODULES = ("allocators", "constraints", "objectives", "report", "streams", "testing")

# A star import must work without the `rl` extra.
__all__ = sorted(_HOME_OF.keys() - {"SB3VecEnv", "SaveHardest", "SearchCallback", "SharedPolicy"})


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"nashgym.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'nashgym' has no attribute {name!r}")
    # Kept, because a rule may look up `nashgym.water_fill` for every item.
    globals()[name] = getattr(importlib.import_module(f"nashgym.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
