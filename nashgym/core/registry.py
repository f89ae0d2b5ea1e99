"""What has a name: parts in a `Registry`, and the files that come with nashgym in a `Library`."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, Generic, TypeVar

from nashgym.core.errors import InputError, brief, require, suggest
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
        """Return a decorator that gives a class this name."""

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
        """Return whether `spec` can be made without importing anyone else's code."""
        return split_spec(spec)[0] in self.built_in

    def stored(self, spec: str) -> str:
        """Return a spec from a file if it is built in. A file never makes nashgym import code."""
        require(
            self.is_built_in(spec),
            f"the file names {brief(spec, 200)}, which is not built in; pass it as --{self.kind}",
        )
        return spec

    def make(self, spec: str) -> Kind:
        """Make a built-in part. `usercode.lookup` finds the others."""
        name, texts = split_spec(spec)
        cls = self.built_in[name]
        return construct(cls, name, read_parameters(name, parameters_of(cls), texts))

    def describe(self) -> list[tuple[str, str, str]]:
        """Return each name, its parameters with their defaults, and its docstring's summary."""
        rows = []
        for name, cls in self.built_in.items():
            keys = [
                key if parameter.default is None else f"{key}={text_of(parameter.default)}"
                for key, parameter in parameters_of(cls).items()
            ]
            rows.append((name, ", ".join(keys), _summary(cls)))
        return rows + [(name, "", f"From {point.module}.") for name, point in self.plugins.items()]


@dataclass(frozen=True)
class Library:
    """Files that come with nashgym. The name `<prefix>NAME` stands for `<folder>/NAME<suffix>`."""

    prefix: str
    folder: Path
    suffix: str

    def claims(self, given: object) -> bool:
        """Return whether `given` is written as a name of this library, known or not."""
        return isinstance(given, str) and given.startswith(self.prefix)

    def names(self) -> list[str]:
        paths = self.folder.glob(f"*{self.suffix}")
        files = [path.relative_to(self.folder).as_posix() for path in paths]
        return sorted(self.prefix + file.removesuffix(self.suffix) for file in files)

    def path(self, name: str) -> Path:
        """Return the file that `name` stands for, or raise and suggest the nearest name."""
        names = self.names()
        if name not in names:
            raise InputError(f"there is no {brief(name)}; {suggest(name, names)}")
        return self.folder / (name.removeprefix(self.prefix) + self.suffix)


def _summary(cls: type) -> str:
    first_paragraph = (inspect.getdoc(cls) or "").partition("\n\n")[0]
    return " ".join(first_paragraph.split())


def construct(cls: Any, name: str, parameters: Parameters) -> Any:
    """Make a part, and give it the spec that makes it again."""
    try:
        part = cls(**parameters)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    part.spec = join_spec(name, parameters)
    return part
