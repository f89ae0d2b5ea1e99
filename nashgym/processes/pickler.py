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

from nashgym.usercode.tracebacks import SCRIPTS

_CACHED = type(functools.cache(int))
_LOCK, _REENTRANT_LOCK = type(threading.Lock()), type(threading.RLock())


class Pickler(cloudpickle.Pickler):
    """Notes the modules that it refers to, and takes caches and locks, which start afresh."""

    def __init__(self) -> None:
        self._buffer, self.modules = io.BytesIO(), set[str]()
        super().__init__(self._buffer)

    def dumps(self, work: object) -> bytes:
        # In a process that `spawn` started, the script is a module of this name.
        with by_value([sys.modules[name] for name in SCRIPTS[1:] if _is_imported_as(name)]):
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
    modules = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    return function.__module__ in modules or "<locals>" in function.__qualname__


def _names_in(code: Any) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names_in(inner) if hasattr(inner, "co_names") else ()


@contextlib.contextmanager
def by_value(modules: list[ModuleType]) -> Iterator[None]:
    added = [m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
