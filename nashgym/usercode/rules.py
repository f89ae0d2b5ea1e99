"""Whatever is given as an allocator, as one kind of object that makes a player an episode."""

import copy
import inspect
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from nashgym.allocators.base import ALLOCATORS, Allocator, Setting
from nashgym.allocators.guarantee import Guarantee
from nashgym.allocators.learned import Learned, NetworkRule
from nashgym.allocators.network_file import RECORD, names_network, read_folder
from nashgym.core.arrays import Json
from nashgym.core.errors import AllocatorError, require, without_numpy
from nashgym.core.parts import is_ours, offers
from nashgym.core.specs import Parameters, join_spec, parameters_of, read_parameters, split_spec
from nashgym.usercode.calls import Call, preparing, running
from nashgym.usercode.lookup import check_function, reads_attribute, resolve, wanted_by
from nashgym.usercode.models import ModelAllocator, as_allocator, refuse_zip
from nashgym.usercode.seeds import seeded_globals
from nashgym.usercode.tracebacks import definition_of

# Takes a user's callable of two arguments and its member of the batch, and returns another.
Wrapper = Callable[[Callable[..., Any], int], Callable[..., Any]]

# A function that requires an argument of one of these names is given that part of its setting.
_TOLD = ("weights", "items")


@dataclass(frozen=True)
class Rule:
    """A named allocator with its parameters.

    `source` is a plain function, a class or an object to copy. `memory` keeps a function's
    answers for each number of items, and `wrap` lets a check come between the referee and the code.
    `horizon` is the number of items that it is told, if a batch has only the first of them.
    """

    name: str
    source: Any
    parameters: Parameters = field(default_factory=dict)
    wrap: Wrapper | None = None
    memory: dict[int | None, dict[bytes, bytes]] | None = None
    horizon: int | None = None

    @property
    def spec(self) -> str:
        return join_spec(self.name, self.parameters)

    @property
    def played_parameters(self) -> Parameters:
        """Its parameters with their defaults, as far as a spec can state them.

        An object's are its attributes that are named as its constructor's arguments.
        """
        if type(self.source) is NetworkRule:  # a folder may be trained further
            return {"network": self.source.digest}
        if self.is_function or inspect.isclass(self.source):
            found = {name: each.default for name, each in self.declared_parameters().items()}
        else:
            state = getattr(self.source, "__dict__", {})
            found = {name: state.get(name) for name in parameters_of(type(self.source))}
        plain = {name: without_numpy(value) for name, value in (found | self.parameters).items()}
        return {
            name: str(value) if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in plain.items()
            if isinstance(value, int | float | str)
        }

    @property
    def full_spec(self) -> str:
        """The spec with its defaults written out, for showing."""
        return join_spec(self.name, self.played_parameters)

    @property
    def is_built_in(self) -> bool:
        """Whether all its code is nashgym's, as that of a folder from `learn` is too."""
        return ALLOCATORS.built_in.get(self.name) is self.source or type(self.source) is NetworkRule

    @property
    def network_rule(self) -> NetworkRule | None:
        """Its network and that network's own game, if it is `learned` or a folder from `learn`."""
        if type(self.source) is NetworkRule:
            return self.source
        return Learned() if self.source is Learned else None

    @property
    def is_deterministic(self) -> bool:
        """Whether it is known, without trying it, to draw nothing. Tests hold built-ins to that."""
        return self.is_built_in

    @property
    def is_cheap(self) -> bool:
        """Whether a batch of episodes costs one call, and not one for each item of each."""
        return self.is_built_in or self.plays_runs

    @property
    def is_function(self) -> bool:
        return not hasattr(self.source, "allocate")

    @property
    def is_batched(self) -> bool:
        return not self.is_function and bool(getattr(self.source, "batched", False))

    @property
    def may_use_predictions(self) -> bool:
        return self.source.needs_predictions if self.is_built_in else not self.is_function

    @cached_property
    def may_use_items(self) -> bool:
        """Whether its code asks for the number of items. No ratio may rest on this answer."""
        if self.is_function:
            return "items" in self._told
        if isinstance(self.source, ModelAllocator):
            return True
        return not self.is_built_in and reads_attribute(self.source, "items")

    @property
    def trained_game(self) -> Json | None:
        """The options of the game in which a model or a folder was trained, or else None."""
        if type(self.source) is NetworkRule:
            return self.source.home.options
        return self.source.game if isinstance(self.source, ModelAllocator) else None

    @property
    def only_agents(self) -> int | None:
        """The one number of agents that it can play, if it is a model."""
        game = self.source.game if isinstance(self.source, ModelAllocator) else None
        return game["agents"] if game else None

    def check_agents(self, agents: int) -> None:
        """Raise `InputError` if it is a model for another number of agents."""
        if own := self.only_agents:
            require(
                agents == own,
                f"{self.spec} was trained with {own} agents, so it plays only {own}, not {agents}",
            )

    @cached_property
    def call(self) -> Call:
        definition = definition_of(self.source)
        return Call("allocator", self.spec, definition, allocator=self.spec)

    @cached_property
    def plays_runs(self) -> bool:
        """Whether it has an `allocate_run` that no override has outdated."""
        return self._offers("allocate_run")

    @cached_property
    def has_gradient(self) -> bool:
        return self._offers("gradient")

    def _offers(self, method: str) -> bool:
        if not hasattr(self.source, method):
            return False
        try:
            with seeded_globals(0), running(self.call):
                return offers(self.new(), method)
        except AllocatorError:  # it fails again when it is played, with an instance to show
            return False

    @cached_property
    def _told(self) -> list[str]:
        return [name for name in wanted_by(self.source, *_TOLD) if name not in self.parameters]

    def declared_parameters(self) -> dict[str, inspect.Parameter]:
        if self.is_function:
            return parameters_of(self.source, skip=2)
        return parameters_of(self.source) if inspect.isclass(self.source) else {}

    def remembering(self) -> "Rule":
        """Return a rule that keeps a function's answers, since search repeats its first items."""
        return replace(self, memory={}) if self.is_function else self

    def forgetting(self) -> "Rule":
        return replace(self, memory=None)

    def new(self) -> Any:
        """Return an allocator in its first state. For a user's, call this under `running`."""
        if inspect.isclass(self.source):
            return self.source(**self.parameters)
        return copy.deepcopy(self.source)

    def function(self, setting: Setting) -> Callable[..., Any]:
        """Return the plain function, with its parameters filled in."""
        filled = self.parameters | {name: getattr(setting, name) for name in self._told}
        return partial(self.source, **filled) if filled else self.source

    def with_parameters(self, parameters: Parameters) -> "Rule":
        changed = replace(self, parameters=self.parameters | parameters)
        changed.guarantees()  # constructs it, so that bad parameters fail here
        return changed

    def guarantees(self) -> list[Guarantee]:
        if is_ours(type(self.source)):  # a built-in object with a method replaced
            return []
        with seeded_globals(0), preparing(self.call, self.name):
            declared = getattr(self.source if self.is_function else self.new(), "guarantees", ())
            guarantees = list(declared() if callable(declared) else declared)
        require(
            all(isinstance(guarantee, Guarantee) for guarantee in guarantees),
            f"{self.name}: guarantees must be nashgym.Guarantee objects",
        )
        return guarantees


AllocatorLike = str | os.PathLike[str] | Callable[..., Any] | Allocator | Rule


def as_rule(allocator: AllocatorLike) -> Rule:
    """Return the allocator as a rule. It is constructed once, so that bad parameters fail now."""
    return allocator if isinstance(allocator, Rule) else named_rule(allocator).with_parameters({})


def named_rule(allocator: AllocatorLike) -> Rule:
    """Return the allocator as a rule, without constructing a user's class."""
    if isinstance(allocator, Rule):
        return allocator
    if folder := _learned_rule(allocator):
        return folder
    refuse_zip(allocator, "model.py:model as the allocator")
    name, source, texts = resolve(ALLOCATORS, allocator)
    source = as_allocator(source)
    if isinstance(source, ModelAllocator) and not isinstance(allocator, str):
        name = source.name
    rule = Rule(name, source)
    declared = rule.declared_parameters()
    if rule.is_function:
        expected = "a function of (values, utilities) or a class with an allocate method"
        check_function(source, name, "allocator", expected)
        for told in wanted_by(source, *_TOLD) - texts.keys():
            del declared[told]
    parameters = read_parameters(name, declared, texts)
    return rule.with_parameters(parameters) if rule.is_built_in else Rule(name, source, parameters)


def _learned_rule(given: Any) -> Rule | None:
    """Return the rule in a folder from `learn`, or None if `given` is no folder."""
    texts: dict[str, str] = {}
    if isinstance(given, os.PathLike):
        name = os.fspath(given)
    elif isinstance(given, str) and not ALLOCATORS.is_built_in(given):
        name, texts = (given, {}) if names_network(given) else split_spec(given)
    else:
        return None
    if not names_network(name):
        _refuse_mistaken_name(name, is_path=isinstance(given, os.PathLike))
        return None
    rule = Rule(folder_spec(name), NetworkRule(*read_folder(Path(name))))
    require(
        texts in ({}, rule.played_parameters),
        f"{name} takes no parameters, and its network is now {rule.source.digest}",
    )
    return rule


def _refuse_mistaken_name(name: str, is_path: bool) -> None:
    """Say what a name is, if it is neither code nor a folder from `learn`."""
    if name in ALLOCATORS.plugins or (not is_path and name.endswith((".py", ".zip"))):
        return
    require(Path(name).name != RECORD, f"give the folder of {name} as the allocator")
    require(
        not re.fullmatch(r"nashgym/\w+-v\d+", name), f"{name} is an env id, which evaluate takes"
    )
    require(
        not os.path.isdir(name),  # noqa: PTH112 (never raises)
        f"{name} is not a folder that learn wrote; one from train is given as --adversary",
    )
    require(":" in name or not (is_path or os.sep in name), f"there is no folder {name}")


def is_plain_data(spec: str) -> bool:
    """Return whether a file may name this allocator, since making it imports nobody's code."""
    return ALLOCATORS.is_built_in(spec) or names_network(spec)


def folder_spec(folder: str | os.PathLike[str]) -> str:
    """Return the spec of a folder from `learn`, which no built-in name can be mistaken for."""
    name = str(Path(folder))
    return f".{os.sep}{name}" if ALLOCATORS.is_built_in(name) else name
