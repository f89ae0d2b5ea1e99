"""What a user's module holds now, so that its import elsewhere can be brought up to date.

A program may set `Rule.k = 1` or `CONFIG.k = 1` after the import, and a worker that only imported
the source would play another rule. So data is copied. Other objects may refer to one another, as a
solver's problem does to its parameters, and are copied only where the import makes none.
"""

import argparse
import enum
import functools
import inspect
import numbers
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import PurePath
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from nashgym.core.errors import InputError, require
from nashgym.processes.pickler import Pickler
from nashgym.usercode.tracebacks import is_users_file

_Path = tuple[Any, ...]

_DEFAULTS = "__defaults__", "__kwdefaults__"
_ATOMS = numbers.Number, str, bytes, range, type(None), PurePath, enum.Enum, np.generic, np.ufunc
# An array, a table or a fitted model is known by one of these methods.
_DATA_METHODS = "__array__", "toarray", "state_dict", "get_params"
_DEEPEST = 5  # deep enough for nested settings, and it ends a cycle
_ABSENT = object()


class Variables(NamedTuple):
    """A module's variables, each under the path that leads to it from the module."""

    data: dict[_Path, bytes]
    wrappers: dict[_Path, tuple[str, ...]]  # of each function and class that the source defines
    kinds: dict[_Path, str]  # of the other objects
    others: bytes  # those, pickled together
    modules: frozenset[str]  # that any of them refers to


def variables_of(module: ModuleType) -> Variables:
    """Collect a module's variables. The import must make what cannot be pickled."""
    data = {}
    wrappers = {}
    others = {}
    modules: set[str] = set()
    for path, value in _walk(module, (), module.__name__):
        if _is_defined_at(path, module.__name__, value):
            wrappers[path] = _wrappers_of(value)
        elif not (pickled := _pickled(value, modules)):
            continue
        elif _is_data(value) and not _is_record(value):
            data[path] = pickled
        else:
            others[path] = value
    kinds = {path: type(value).__qualname__ for path, value in others.items()}
    pickled_others = _pickled(others, modules)
    return Variables(
        data=data, wrappers=wrappers, kinds=kinds, others=pickled_others, modules=frozenset(modules)
    )


def restore(module: ModuleType, variables: Variables) -> None:
    """Set the variables that differ from what the import has made."""
    others = functools.cache(lambda: pickle.loads(variables.others))
    paths = sorted([*variables.data, *variables.wrappers, *variables.kinds], key=len)
    for path in paths:
        holder = functools.reduce(_member, path[:-1], module)
        own = _member(holder, path[-1])
        try:
            if path in variables.wrappers:
                is_same = _wrappers_of(own) == variables.wrappers[path]
                require(is_same, "it was wrapped after the import")
            elif path in variables.kinds:
                if own is _ABSENT or type(own).__qualname__ != variables.kinds[path]:
                    _set(holder, path[-1], others()[path])
            elif own is _ABSENT or _pickled(own, set()) != variables.data[path]:
                _set(holder, path[-1], pickle.loads(variables.data[path]))
        except Exception as error:
            name = ".".join(map(str, path))
            raise InputError(
                f"{name} in {module.__file__} cannot be sent to a worker ({error}); "
                "make it in that file, or inside your code"
            ) from None


def _walk(holder: Any, path: _Path, module: str) -> Iterator[tuple[_Path, Any]]:
    for key, value in _members(holder):
        here = (*path, key)
        yield here, value
        if _is_defined_at(here, module, value):
            has_members = inspect.isclass(value) or inspect.isfunction(value)
        else:
            has_members = _is_record(value) or (type(value) is dict and not _is_data(value))
        if has_members and len(here) < _DEEPEST:
            yield from _walk(value, here, module)


def _members(holder: Any) -> list[tuple[Any, Any]]:
    if isinstance(holder, dict):
        return [(key, value) for key, value in holder.items() if type(key) in (str, int)]
    if inspect.isclass(holder) and issubclass(holder, enum.Enum):
        return []
    defaults = _DEFAULTS if inspect.isfunction(holder) else ()
    given_defaults = [(key, getattr(holder, key)) for key in defaults if getattr(holder, key)]
    attributes = [
        (key, value)
        for key, value in vars(holder).items()
        if not key.startswith("__")
        and value is not os.environ  # it may hold secrets, and a worker has its own
        and not inspect.isdatadescriptor(value)
        and not isinstance(value, functools.cached_property)
    ]
    return given_defaults + attributes


def _member(holder: Any, key: Any) -> Any:
    if isinstance(holder, dict):
        return holder.get(key, _ABSENT)
    if key in _DEFAULTS:
        return getattr(holder, key, _ABSENT)
    return getattr(holder, "__dict__", {}).get(key, _ABSENT)


def _set(holder: Any, key: Any, value: Any) -> None:
    setter: Callable[[Any, Any, Any], None] = object.__setattr__  # which gets past a frozen class
    if isinstance(holder, dict):
        setter = dict.__setitem__
    elif inspect.isclass(holder):
        setter = setattr
    setter(holder, key, value)


def _is_data(value: Any, depth: int = _DEEPEST) -> bool:
    if isinstance(value, _ATOMS) or inspect.isroutine(value) or inspect.isclass(value):
        return True
    if _has_data_methods(value):
        return True
    if isinstance(value, dict):
        parts = [*value, *value.values()]
    elif isinstance(value, list | tuple | set | frozenset):
        parts = list(value)
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif _is_record(value):
        parts = list(vars(value).values())
    else:
        return _is_own(value)  # with slots, so it is copied whole
    return depth > 0 and all(_is_data(part, depth - 1) for part in parts)


def _has_data_methods(value: Any) -> bool:
    return any(hasattr(type(value), name) for name in _DATA_METHODS)


def _is_record(value: Any) -> bool:
    """Return whether `value` is a user's object whose attributes are updated one by one."""
    if isinstance(value, (*_ATOMS, dict, list, tuple, type)) or _has_data_methods(value):
        return False
    is_namespace = type(value) in (SimpleNamespace, argparse.Namespace)
    return is_namespace or (_is_own(value) and hasattr(value, "__dict__"))


def _is_own(value: Any) -> bool:
    file = getattr(sys.modules.get(type(value).__module__), "__file__", None)
    return isinstance(file, str) and is_users_file(file)


def _is_defined_at(path: _Path, module: str, value: Any) -> bool:
    """Return whether `value` is the function or class that the source defines at `path`."""
    if not (callable(value) or isinstance(value, classmethod)):
        return False
    place = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    return place == (module, ".".join(map(str, path)))


def _wrappers_of(definition: Any) -> tuple[str, ...]:
    """Name the decorators around a definition. Pickle would send only the name they share."""
    if (inner := getattr(definition, "__wrapped__", None)) is None:
        return ()
    return type(definition).__name__, *_wrappers_of(inner)


def _pickled(value: Any, modules: set[str]) -> bytes:
    """Pickle `value` and add the modules that it refers to. Return no bytes if that fails."""
    pickler = Pickler()
    try:
        pickled = pickler.dumps(value)
    except Exception:  # each kind of object refuses in a way of its own
        return b""
    modules |= pickler.modules
    return pickled
