"""What a user's module holds now, so that its import elsewhere can be brought up to date.

A program may set `Rule.k = 1` or `CONFIG.k = 1` after the import. A worker that only imported the
source would then play another rule.
"""

import enum
import functools
import inspect
import os
import pickle
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple

from nashgym.core.errors import InputError, require
from nashgym.usercode.pickling import Pickler

_DEFAULTS = "__defaults__", "__kwdefaults__"
_DEEPEST = 4
_ABSENT = object()


class Variable(NamedTuple):
    """`path` leads to it from the module, and `modules` are those that its value refers to.

    A definition has only the names of its `wrappers`, to check against those of the import.
    """

    path: tuple[Any, ...]
    pickled: bytes = b""
    modules: frozenset[str] = frozenset()
    wrappers: tuple[str, ...] = ()


def variables_of(module: ModuleType) -> tuple[Variable, ...]:
    """What cannot be pickled, such as an open connection, is left for the import to make."""
    return tuple(_variables(module, (), module.__name__))


def restore(module: ModuleType, variables: tuple[Variable, ...]) -> None:
    """Set those that differ from what the import has made."""
    for path, pickled, _, wrappers in variables:
        holder = functools.reduce(_member, path[:-1], module)
        own = _member(holder, path[-1])
        if (
            pickled
            and own is not _ABSENT
            and (same := _variable(path, own))
            and same.pickled == pickled
        ):
            continue
        try:
            if not pickled:
                require(_wrappers_of(own) == wrappers, "it was wrapped after the import")
                continue
            value = pickle.loads(pickled)
            if isinstance(holder, dict):
                holder[path[-1]] = value
            else:
                (setattr if inspect.isclass(holder) else object.__setattr__)(
                    holder, path[-1], value
                )
        except Exception as error:
            name = ".".join(map(str, path))
            raise InputError(
                f"{name} in {module.__file__} cannot be sent to a worker ({error}); "
                "make it in that file, or inside your code"
            ) from None


def _variables(holder: Any, path: tuple[Any, ...], module: str) -> Iterator[Variable]:
    for key, value in _members(holder):
        here = (*path, key)
        if _is_defined_at(here, module, value):
            yield Variable(here, wrappers=_wrappers_of(value))
            has_own = inspect.isclass(value) or inspect.isfunction(value)
            yield from _variables(value, here, module) if has_own else ()
        elif variable := _variable(here, value):
            yield variable
        elif len(here) < _DEEPEST and not inspect.ismodule(value):
            yield from _variables(value, here, module)


def _members(holder: Any) -> list[tuple[Any, Any]]:
    if isinstance(holder, dict):
        return [(key, value) for key, value in holder.items() if type(key) in (str, int)]
    if isinstance(holder, enum.EnumMeta):
        return []
    defaults = _DEFAULTS if inspect.isfunction(holder) else ()
    return [(key, getattr(holder, key)) for key in defaults if getattr(holder, key)] + [
        (key, value)
        for key, value in getattr(holder, "__dict__", {}).items()
        if not key.startswith("__")
        and value is not os.environ  # it may hold secrets, and a worker has its own
        and not inspect.isdatadescriptor(value)
        and not isinstance(value, functools.cached_property)
    ]


def _member(holder: Any, key: Any) -> Any:
    if isinstance(holder, dict):
        return holder.get(key, _ABSENT)
    if key in _DEFAULTS:
        return getattr(holder, key, _ABSENT)
    return getattr(holder, "__dict__", {}).get(key, _ABSENT)


def _is_defined_at(path: tuple[Any, ...], module: str, value: Any) -> bool:
    """Whether it is the function or the class that the source defines under this name."""
    if not (callable(value) or isinstance(value, classmethod)):
        return False
    place = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    return place == (module, ".".join(map(str, path)))


def _wrappers_of(definition: Any) -> tuple[str, ...]:
    """They take its name, so pickle would send the name alone."""
    if (inner := getattr(definition, "__wrapped__", None)) is None:
        return ()
    return type(definition).__name__, *_wrappers_of(inner)


def _variable(path: tuple[Any, ...], value: Any) -> Variable | None:
    pickler = Pickler()
    try:
        return Variable(path, pickler.dumps(value), frozenset(pickler.modules))
    except Exception:  # each kind of object refuses in a way of its own
        return None
