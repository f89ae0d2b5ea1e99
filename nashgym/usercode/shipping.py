"""Sending work, with the user's code that it needs, to a process that has none of their files.

A user's modules travel as their source, and are imported at the other end. Code with no module of
its own, from a script or a notebook, travels by value.
"""

import ast
import contextlib
import functools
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

from nashgym.usercode.loading import users_modules
from nashgym.usercode.pickling import SCRIPTS, Pickler, by_value
from nashgym.usercode.tracing import is_users_file
from nashgym.usercode.variables import Variables, restore, variables_of


class _Module(NamedTuple):
    """`variables` are as they are now, because the user may have changed them since import."""

    file: str
    source: bytes
    is_package: bool
    variables: Variables | None = None


def pack(work: object) -> bytes:
    """For `unpack`."""
    pickler = Pickler()
    by_name = pickler.dumps(work)
    modules, whole = _sources(pickler.modules), None
    own = [sys.modules[name] for name in modules if name in sys.modules]
    if own:
        # A module that reads a data file on import cannot be imported without that file.
        with contextlib.suppress(Exception), by_value(own):
            whole = Pickler().dumps(work)
    return pickle.dumps((modules, by_name, whole))


def unpack(parcel: bytes) -> Any:
    modules, by_name, whole = pickle.loads(parcel)
    _IMPORTER.offer(modules)
    try:
        return pickle.loads(by_name)
    except OSError:
        if whole is None:
            raise
        return pickle.loads(whole)


def _sources(names: set[str]) -> dict[str, _Module]:
    """Of those that are the user's, and of all of the user's that they import, however late."""
    imported, found = users_modules(), dict[str, _Module]()
    waiting = sorted(names - {*SCRIPTS})
    seen = {*SCRIPTS, *waiting}
    for name in waiting:
        if module := _IMPORTER.modules.get(name) or _module(name, imported.get(name), found):
            found[name] = module
            package = name if module.is_package else name.rpartition(".")[0]
            referred = module.variables.modules if module.variables else frozenset()
            further = sorted({*_imports(module.source, package), *referred} - seen)
        else:
            further = []
        # A module cannot be found before its package is.
        if (parent := name.rpartition(".")[0]) and parent not in seen:
            further += [parent, name]
        seen.update(further)
        waiting += further
    return found


def _module(name: str, imported: ModuleType | None, found: dict[str, _Module]) -> _Module | None:
    if imported is not None:
        file = str(imported.__file__)
        source = getattr(imported, "__source__", None) or Path(file).read_bytes()
        return _Module(file, source, hasattr(imported, "__path__"), variables_of(imported))
    parent, _, own = name.rpartition(".")
    if (parent and parent not in found) or getattr(sys.modules.get(name), "__file__", None):
        return None
    folders = [str(Path(found[parent].file).parent)] if parent else None
    spec = importlib.machinery.PathFinder.find_spec(own, folders)
    if spec is None:
        return None
    places = list(spec.submodule_search_locations or [])
    file = spec.origin or str(Path(places[0]) / "__init__.py")  # a folder may be a package as it is
    if not (file.endswith(".py") and is_users_file(file)):
        return None
    return _Module(file, Path(file).read_bytes() if spec.origin else b"", bool(places))


@functools.lru_cache(maxsize=256)
def _imports(source: bytes, package: str) -> list[str]:
    """With the packages that they are in."""
    names = []
    with contextlib.suppress(SyntaxError, ImportError, ValueError):  # importing it will say so
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [home, *(f"{home}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
                names += [str(x.value) for x in node.args[:1] if isinstance(x, ast.Constant)]
    return [name.rsplit(".", cut)[0] for name in names for cut in range(name.count(".") + 1)]


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self) -> None:
        self.modules: dict[str, _Module] = {}
        self._waiting: list[tuple[ModuleType, Variables]] = []
        self._depth = 0

    def offer(self, modules: dict[str, _Module]) -> None:
        """A process may serve several runs, and must not keep the code of an earlier one."""
        if any(self.modules.get(name, module) != module for name, module in modules.items()):
            for name in self.modules:
                sys.modules.pop(name, None)
            self.modules.clear()
        self.modules |= modules
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if module := self.modules.get(name):
            options = {"origin": module.file, "is_package": module.is_package}
            return importlib.machinery.ModuleSpec(name, self, **options)  # type: ignore[arg-type]
        return None

    def exec_module(self, module: ModuleType) -> None:
        file, source, is_package, variables = self.modules[module.__name__]
        module.__file__ = file
        if is_package:
            module.__path__ = [str(Path(file).parent)]
        # So that a fault's trace can show the line.
        lines = importlib.util.decode_source(source).splitlines(keepends=True)
        linecache.cache[file] = len(source), None, lines, file
        self._depth += 1
        try:
            exec(compile(source, file, "exec"), vars(module))
        finally:
            self._depth -= 1
        # A variable may refer to a module that is still being imported, so they all wait.
        self._waiting += [(module, variables)] if variables else []
        while self._waiting and not self._depth:
            restore(*self._waiting.pop(0))


_IMPORTER = _Importer()
