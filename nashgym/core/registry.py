"""Names for allocators, constraints, objectives and adversaries. Each is registered once."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable
from functools import cached_property
from importlib import metadata
from typing import Any, Generic, TypeVar

from nashgym.core.errors import InputError, brief, require
from nashgym.core.specs import (
    Parameters,
    join_spec,
    parameters_of,
    read_parameters,
    split_spec,
    text_of,
)

Kind = TypeVar("Kind")
Class = TypeVar("Class", bound=type)


class Registry(Generic[Kind]):
    """The classes that the modules of `packages` register, and the entry points of `group`."""

    def __init__(self, kind: str, group: str, *packages: str) -> None:
        self.kind = kind
        self._group = group
        self._packages = packages or (group,)
        self._classes: dict[str, type[Kind]] = {}

    def register(self, name: str) -> Callable[[Class], Class]:
        def add(cls: Any) -> Any:
            cls.name = name
            self._classes[name] = cls
            return cls

        return add

    @cached_property
    def built_in(self) -> dict[str, type[Kind]]:
        for package in self._packages:
            for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
                importlib.import_module(f"{package}.{module.name}")
        return dict(sorted(self._classes.items()))

    @cached_property
    def plugins(self) -> dict[str, metadata.EntryPoint]:
        points = metadata.entry_points(group=self._group)
        return {point.name: point for point in points if point.name not in self.built_in}

    def names(self) -> list[str]:
        return [*self.built_in, *self.plugins]

    def is_built_in(self, spec: str) -> bool:
        """Whether `spec` can be made without importing anyone else's code."""
        return split_spec(spec)[0] in self.built_in

    def stored(self, spec: str) -> str:
        """A file never makes nashgym import code, so it can name only what is built in."""
        require(
            self.is_built_in(spec),
            f"the file names {brief(spec, 200)}, which is not built in; pass it as --{self.kind}",
        )
        return spec

    def make(self, spec: str) -> Kind:
        """A built-in one. `usercode` makes the others."""
        name, texts = split_spec(spec)
        cls = self.built_in[name]
        return construct(cls, name, read_parameters(name, parameters_of(cls), texts))

    def describe(self) -> list[tuple[str, str, str]]:
        """Each name, its parameters with their defaults, and the summary in its docstring."""
        rows = []
        for name, cls in self.built_in.items():
            keys = [
                key if parameter.default is None else f"{key}={text_of(parameter.default)}"
                for key, parameter in parameters_of(cls).items()
            ]
            rows.append((name, ", ".join(keys), _summary(cls)))
        return rows + [(name, "", f"From {point.module}.") for name, point in self.plugins.items()]


def _summary(cls: type) -> str:
    return " ".join((inspect.getdoc(cls) or "").split("\n\n")[0].split())


def construct(cls: Any, name: str, parameters: Parameters) -> Any:
    try:
        component = cls(**parameters)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    component.spec = join_spec(name, parameters)
    return component
