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
import io
import linecache
import pickle
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from nashgym.usercode.loading import users_modules
from nashgym.usercode.tracing import is_users_file

_SCRIPTS = "__main__", "__mp_main__"
_CACHED = type(functools.cache(int))
_LOCK, _REENTRANT_LOCK = type(threading.Lock()), type(threading.RLock())
_PLAIN = (int, float, complex, str, bytes, type(None), np.number, np.bool_)


class _Module(NamedTuple):
    """`settings` has its plain global variables, which the user may have changed since import."""

    file: str
    source: bytes
    is_package: bool
    settings: bytes = pickle.dumps({})


def pack(work: object) -> bytes:
    """For `unpack`."""
    pickler = _Pickler()
    by_name = pickler.dumps(work)
    modules, by_value = _sources(pickler.modules), None
    own = [sys.modules[name] for name in modules if name in sys.modules]
    if own:
        # A module that reads a data file on import cannot be imported without that file.
        with contextlib.suppress(Exception), _by_value(own):
            by_value = _Pickler().dumps(work)
    return pickle.dumps((modules, by_name, by_value))


def unpack(parcel: bytes) -> Any:
    modules, by_name, by_value = pickle.loads(parcel)
    _IMPORTER.offer(modules)
    try:
        return pickle.loads(by_name)
    except OSError:
        if by_value is None:
            raise
        return pickle.loads(by_value)


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that it refers to, and takes caches and locks, which start afresh."""

    def __init__(self) -> None:
        self._buffer, self.modules = io.BytesIO(), set[str]()
        super().__init__(self._buffer)

    def dumps(self, work: object) -> bytes:
        # In a process that `spawn` started, the script is a module of this name.
        with _by_value([sys.modules[name] for name in _SCRIPTS[1:] if _is_imported_as(name)]):
            self.dump(work)
        return self._buffer.getvalue()

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) in (_LOCK, _REENTRANT_LOCK):
            return _new_lock, (type(obj) is _REENTRANT_LOCK,)
        if isinstance(obj, ModuleType):
            self.modules.add(obj.__name__)
        elif isinstance(obj, type | FunctionType | _CACHED):
            self.modules.add(str(obj.__module__))
        if isinstance(obj, FunctionType) and obj.__module__ in _SCRIPTS:
            self.modules.update(_names_in(obj.__code__))  # it may import them when it runs
        if isinstance(obj, _CACHED) and _travels_by_value(obj):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _is_imported_as(name: str) -> bool:
    return getattr(sys.modules.get(name), "__name__", None) == name


def _new_lock(is_reentrant: bool) -> object:
    return threading.RLock() if is_reentrant else threading.Lock()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _travels_by_value(function: Any) -> bool:
    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    return function.__module__ in by_value or "<locals>" in function.__qualname__


def _names_in(code: Any) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names_in(inner) if hasattr(inner, "co_names") else ()


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    added = [m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _sources(names: set[str]) -> dict[str, _Module]:
    """Of those that are the user's, and of all of the user's that they import, however late."""
    imported, found = users_modules(), dict[str, _Module]()
    waiting = sorted(names - {*_SCRIPTS})
    seen = {*_SCRIPTS, *waiting}
    for name in waiting:
        if module := _IMPORTER.modules.get(name) or _module(name, imported.get(name), found):
            found[name] = module
            package = name if module.is_package else name.rpartition(".")[0]
            further = sorted({*_imports(module.source, package)} - seen)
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
        file, names = str(imported.__file__), sorted(vars(imported).items())
        plain = {key: value for key, value in names if key[:2] != "__" and _is_plain(value)}
        source = getattr(imported, "__source__", None) or Path(file).read_bytes()
        return _Module(file, source, hasattr(imported, "__path__"), pickle.dumps(plain))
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


def _is_plain(value: Any, depth: int = 3) -> bool:
    if type(value) is dict:
        value = [*value, *value.values()]
    if type(value) in (list, tuple):
        return depth > 0 and all(_is_plain(entry, depth - 1) for entry in value)
    is_array = type(value) is np.ndarray and not value.dtype.hasobject
    return is_array or (
        isinstance(value, _PLAIN) and type(value).__module__ in ("builtins", "numpy")
    )


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self) -> None:
        self.modules: dict[str, _Module] = {}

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
        file, source, is_package, settings = self.modules[module.__name__]
        module.__file__ = file
        if is_package:
            module.__path__ = [str(Path(file).parent)]
        # So that a fault's trace can show the line.
        lines = importlib.util.decode_source(source).splitlines(keepends=True)
        linecache.cache[file] = len(source), None, lines, file
        exec(compile(source, file, "exec"), vars(module))
        for key, value in pickle.loads(settings).items():
            own = getattr(module, key, module)
            if not _is_plain(own) or pickle.dumps(own) != pickle.dumps(value):
                setattr(module, key, value)


_IMPORTER = _Importer()
