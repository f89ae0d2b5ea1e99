"""Sending work, with the user's code that it needs, to a process that has none of their files.

A user's modules travel as their source, and are imported at the other end. Code with no module of
its own, from a script or a notebook, travels by value.
"""

import contextlib
import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import linecache
import pickle
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from nashgym.processes.module_state import Variables, restore, variables_of
from nashgym.processes.pickler import Pickler, by_value
from nashgym.usercode.edits import imported_sources
from nashgym.usercode.lookup import users_modules
from nashgym.usercode.sources import Source, SourceFinder
from nashgym.usercode.tracebacks import is_users_file


class _Module(NamedTuple):
    """A module's source, and its variables, which the user may have changed since the import."""

    source: Source
    variables: Variables | None = None


def pack(work: object) -> bytes:
    """Return `work` and the user's modules that it needs, as bytes for `unpack`."""
    pickler = Pickler()
    by_name = pickler.dumps(work)
    modules = _sources(pickler.modules)
    whole = None
    own = [sys.modules[name] for name in modules if name in sys.modules]
    if own:
        # A module that reads a data file on import cannot be imported without that file.
        with contextlib.suppress(Exception), by_value(own):
            whole = Pickler().dumps(work)
    return pickle.dumps((modules, by_name, whole))


def unpack(parcel: bytes) -> Any:
    """Return the work in a parcel, and make its modules importable."""
    modules, by_name, whole = pickle.loads(parcel)
    _IMPORTER.offer(modules)
    try:
        return pickle.loads(by_name)
    except OSError:
        if whole is None:
            raise
        return pickle.loads(whole)


def _sources(names: set[str]) -> dict[str, _Module]:
    """Return the user's modules among `names`, and those that they import, however late."""
    imported = users_modules()
    received = {name: module.source for name, module in _IMPORTER.modules.items()}
    variables = {name: module.variables for name, module in _IMPORTER.modules.items()}

    def held_by(name: str) -> frozenset[str]:
        if name not in variables:
            variables[name] = variables_of(imported[name]) if name in imported else None
        held = variables[name]
        return held.modules if held else frozenset()

    own = {name: source for name, source in imported_sources().items() if name in imported}
    sources = SourceFinder(own | received).with_imports(names, held_by)
    return {
        name: _Module(source, variables[name])
        for name, source in sources.items()
        if is_users_file(source.file)
    }


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """The importer of the modules that have arrived in parcels."""

    def __init__(self) -> None:
        self.modules: dict[str, _Module] = {}
        self._waiting: list[tuple[ModuleType, Variables]] = []
        self._depth = 0

    def offer(self, modules: dict[str, _Module]) -> None:
        """Make these modules importable, and forget an earlier run's if they differ."""
        if any(self.modules.get(name, module) != module for name, module in modules.items()):
            for name in self.modules:
                sys.modules.pop(name, None)
            self.modules.clear()
        self.modules |= modules
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if module := self.modules.get(name):
            return importlib.machinery.ModuleSpec(
                name, self, origin=module.source.file, is_package=module.source.is_package
            )
        return None

    def exec_module(self, module: ModuleType) -> None:
        source, variables = self.modules[module.__name__]
        file, text, is_package = source
        module.__file__ = file
        if is_package:
            module.__path__ = [str(Path(file).parent)]
        # So that a fault's trace can show the line.
        lines = importlib.util.decode_source(text).splitlines(keepends=True)
        linecache.cache[file] = len(text), None, lines, file
        self._depth += 1
        try:
            exec(compile(text, file, "exec"), vars(module))
        finally:
            self._depth -= 1
        # A variable may refer to a module that is still being imported, so they all wait.
        if variables:
            self._waiting.append((module, variables))
        while self._waiting and not self._depth:
            restore(*self._waiting.pop(0))


_IMPORTER = _Importer()
