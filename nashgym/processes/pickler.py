"""cloudpickle, extended to what ordinary rules hold."""

import contextlib
import functools
import io
import sys
import threading
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from nashgym.usercode.sources import nested_code
from nashgym.usercode.tracebacks import SCRIPTS

_CACHED = type(functools.cache(int))
_LOCK = type(threading.Lock())
_REENTRANT_LOCK = type(threading.RLock())


class Pickler(cloudpickle.Pickler):
    """A pickler that notes the modules it refers to. Caches and locks arrive as new ones."""

    def __init__(self) -> None:
        self._buffer = io.BytesIO()
        self.modules: set[str] = set()
        super().__init__(self._buffer)

    def dumps(self, work: object) -> bytes:
        # In a process that `spawn` started, the script is a module of this name.
        scripts = [name for name in SCRIPTS if name != "__main__" and _is_imported_as(name)]
        with by_value([sys.modules[name] for name in scripts]):
            self.dump(work)
        return self._buffer.getvalue()

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) in (_LOCK, _REENTRANT_LOCK):
            return _new_lock, (type(obj) is _REENTRANT_LOCK,)
        if isinstance(obj, ModuleType):
            self.modules.add(obj.__name__)
        elif isinstance(obj, type | FunctionType | _CACHED):
            self.modules.add(str(obj.__module__))
        if isinstance(obj, FunctionType) and obj.__module__ in SCRIPTS:
            for code in nested_code(obj.__code__):
                self.modules.update(code.co_names)  # it may import them when it runs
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
    modules = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    return function.__module__ in modules or "<locals>" in function.__qualname__


@contextlib.contextmanager
def by_value(modules: list[ModuleType]) -> Iterator[None]:
    """Pickle the functions and classes of these modules whole, and not by their names."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
