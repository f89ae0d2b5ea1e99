"""A second copy of a user's rule, in which `np`, `math` and `float` keep our numbers.

Its functions are the user's own code objects with other globals. Whatever they can reach is copied
with them: helpers, classes, closures and variables. Neither the user's modules nor any library is
changed, and nothing is imported or run again.
"""

import builtins
import copy
import functools
import sys
from abc import ABCMeta
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from types import (
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from nashgym.allocators.base import Allocator
from nashgym.numeric.formulas import SCIPY_FORMULAS
from nashgym.usercode.rules import Rule
from nashgym.usercode.stand_ins import Arithmetic, StandIns
from nashgym.usercode.tracebacks import is_users_file

Namespace = dict[str, Any]

# The modules in which some function has a stand-in, or that lead to such a module.
_LIBRARIES = {"math", "statistics", "numpy", "numpy.linalg", "scipy", "nashgym", *SCIPY_FORMULAS}
_UNCHANGING = {int, float, bool, str, bytes, type(None)}
_CACHED: Any = type(functools.cache(print))
_IMMUTABLE_TYPE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE
# What Python itself gives each class that it makes.
_MADE_WITH_A_CLASS = {"__dict__", "__weakref__", "__slots__", "__abstractmethods__", "_abc_impl"}


def private_copy(
    rule: Rule, arithmetic: Arithmetic, read_float: Callable[[float], Any] | None = None
) -> Rule:
    """Return the rule with a new copy of its code. Call it under `running`.

    `read_float` replaces each float that is written in the code or kept in a variable.
    """
    package = str(getattr(rule.source, "__module__", "")).partition(".")[0]
    own_package = None if package in ("nashgym", "functools") else package
    copier = _Copier(arithmetic, own_package, read_float)
    return replace(rule, source=copier.copy(rule.source), parameters=copier.copy(rule.parameters))


def adopt_arrays(player: Any, arithmetic: Arithmetic) -> None:
    """Let the arrays that a player has from elsewhere, such as a generator, hold our numbers."""
    state = getattr(player, "__dict__", {})
    for name, value in state.items():
        if type(value) is np.ndarray:
            state[name] = arithmetic.adopted(value)


class _Module:
    """A module as the copy sees it. Each attribute is copied when it is first used."""

    def __init__(self, find: Any) -> None:
        self.__find = find

    def __getattr__(self, name: str) -> Any:
        return self.__find(name)


class _Copier:
    """`package` is the rule's own, whose code counts as the user's even if it is installed."""

    def __init__(
        self, arithmetic: Arithmetic, package: str | None, read_float: Callable[[float], Any] | None
    ) -> None:
        self._read_float = read_float
        self._arithmetic = arithmetic
        self._package = package
        self._stand_ins = StandIns(arithmetic)
        self._builtins = vars(builtins) | self._stand_ins.builtins | {"__import__": self._import}
        # By identity. Each original is kept too, so that no other object takes its address.
        self._copies: dict[int, tuple[Any, Any]] = {}
        self._globals: dict[int, tuple[Namespace, set[str]]] = {}

    def copy(self, thing: Any) -> Any:
        if self._read_float and isinstance(thing, float):
            return self._read_float(thing)
        if type(thing) in _UNCHANGING:
            return thing
        if id(thing) not in self._copies:
            self._remember(thing, self._new_copy(thing))
        return self._copies[id(thing)][1]

    def _remember(self, original: Any, duplicate: Any) -> Any:
        """Call this before copying the parts of something that they may refer to."""
        return self._copies.setdefault(id(original), (original, duplicate))[1]

    def _new_copy(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            return self._module(thing)
        if isinstance(thing, FunctionType) and self._is_users_function(thing):
            return self._function(thing)
        if isinstance(thing, type) and self._is_users_class(thing):
            return self._class(thing)
        if type(thing) is np.ndarray:
            return self._arithmetic.adopted(thing.copy())
        if isinstance(thing, list | deque | dict | set) or type(thing) is tuple:
            return self._container(thing)
        if self._is_users_class(type(thing)) or isinstance(thing, Allocator | SimpleNamespace):
            return self._object(thing)
        if (wrapper := self._wrapper(thing)) is not None:
            return wrapper
        return self._stand_ins.of(thing) if callable(thing) else thing

    def _is_users(self, namespace: Namespace) -> bool:
        package = str(namespace.get("__name__")).partition(".")[0]
        if (file := namespace.get("__file__")) is None:  # a notebook, or a part of Python
            return package not in sys.stdlib_module_names
        return package == self._package or is_users_file(file)

    def _is_users_function(self, function: Any) -> bool:
        """A library's decorator around a user's function counts too."""
        if not isinstance(function, FunctionType):
            return False
        wrapped = getattr(function, "__wrapped__", None)
        return self._is_users(function.__globals__) or self._is_users_function(wrapped)

    def _is_users_class(self, kind: type) -> bool:
        """An enum, an exception or a named tuple stays itself, since its instances must."""
        if type(kind) not in (type, ABCMeta) or issubclass(kind, tuple | BaseException):
            return False
        if kind.__flags__ & _IMMUTABLE_TYPE:  # it is written in C
            return False
        module = sys.modules.get(kind.__module__)
        if module is None or self._is_users(vars(module)):
            return True
        return kind.__module__ == "builtins" and any(
            map(self._is_users_function, vars(kind).values())
        )

    def _import(self, *args: Any, **options: Any) -> Any:
        return self.copy(__import__(*args, **options))

    def _module(self, module: ModuleType) -> Any:
        if module.__name__ in _LIBRARIES:
            return _Module(functools.cache(lambda name: self._in_library(getattr(module, name))))
        if not self._is_users(vars(module)):
            return module
        return _Module(functools.partial(self._in_users_module, module))

    def _in_library(self, thing: Any) -> Any:
        return self.copy(thing) if isinstance(thing, ModuleType) else self._stand_ins.of(thing)

    def _in_users_module(self, module: ModuleType, name: str) -> Any:
        namespace = self._namespace(vars(module), [name])
        return namespace[name] if name in namespace else self.copy(getattr(module, name))

    def _namespace(self, original: Namespace, names: Any) -> Namespace:
        """Return the copy's globals for a module, in which at least `names` have been copied."""
        if id(original) not in self._globals:
            self._globals[id(original)] = original | {"__builtins__": self._builtins}, set()
        namespace, copied = self._globals[id(original)]
        for name in names:
            if name in original and name not in copied and name != "__builtins__":
                copied.add(name)
                namespace[name] = self.copy(original[name])
        return namespace

    def _function(self, function: FunctionType) -> FunctionType:
        is_users = self._is_users(function.__globals__)
        namespace = self._namespace(function.__globals__, []) if is_users else function.__globals__
        cells = function.__closure__ or ()
        new_cells = tuple(self._remember(cell, CellType()) for cell in cells)
        code = self._literal(function.__code__) if is_users else function.__code__
        duplicate = FunctionType(code, namespace, function.__name__, None, new_cells)
        self._remember(function, duplicate)
        for cell, new_cell in zip(cells, new_cells, strict=True):
            if cell != CellType():  # an empty one has no contents to ask for
                new_cell.cell_contents = self.copy(cell.cell_contents)
        duplicate.__defaults__ = self.copy(function.__defaults__)
        duplicate.__kwdefaults__ = self.copy(function.__kwdefaults__)
        vars(duplicate).update(self.copy(vars(function)))
        if is_users:
            self._namespace(function.__globals__, _names_in(function.__code__))
        return duplicate

    def _literal(self, literal: Any) -> Any:
        """Return a code object, or one of its constants, with the floats in it read."""
        if not self._read_float:
            return literal
        if isinstance(literal, CodeType):
            return literal.replace(co_consts=self._literal(literal.co_consts))
        if isinstance(literal, tuple | frozenset):
            return type(literal)(map(self._literal, literal))
        return self._read_float(literal) if isinstance(literal, float) else literal

    def _class(self, kind: type) -> type:
        bases = self.copy(kind.__bases__)
        if id(kind) in self._copies:  # a method of a base refers to it
            return self._copies[id(kind)][1]
        members = vars(kind)
        first = {key: members[key] for key in ("__module__", "__orig_bases__") if key in members}
        duplicate: type = self._remember(kind, type(kind)(kind.__name__, bases, first))
        for name, member in members.items():
            if name not in _MADE_WITH_A_CLASS and not isinstance(member, MemberDescriptorType):
                setattr(duplicate, name, self.copy(member))
        return duplicate

    def _container(self, container: Any) -> Any:
        if type(container) is tuple:
            return tuple(map(self.copy, container))
        duplicate = self._remember(container, copy.copy(container))
        if isinstance(container, dict):
            duplicate.update({key: self.copy(value) for key, value in container.items()})
        elif not isinstance(container, set):
            duplicate.clear()
            duplicate.extend(map(self.copy, container))
        if getattr(container, "default_factory", None):
            duplicate.default_factory = self.copy(container.default_factory)
        return duplicate

    def _object(self, thing: Any) -> Any:
        kind = self.copy(type(thing))
        make = SimpleNamespace.__new__ if isinstance(thing, SimpleNamespace) else object.__new__
        duplicate = self._remember(thing, make(kind))
        state: Any = object.__getstate__(thing)
        for attributes in state if isinstance(state, tuple) else [state]:  # a pair if it has slots
            vars(duplicate).update({key: self.copy(x) for key, x in (attributes or {}).items()})
        return duplicate

    def _wrapper(self, thing: Any) -> Any:
        """Return a copy of one of Python's own wrappers around a function, or else None."""
        if isinstance(thing, MethodType) and isinstance(thing.__func__, FunctionType):
            return MethodType(self.copy(thing.__func__), self.copy(thing.__self__))
        if isinstance(thing, staticmethod | classmethod):
            return type(thing)(self.copy(thing.__func__))
        if type(thing) is property:
            return property(*map(self.copy, (thing.fget, thing.fset, thing.fdel)))
        if isinstance(thing, functools.partial):
            keywords = self.copy(thing.keywords)
            return functools.partial(self.copy(thing.func), *self.copy(thing.args), **keywords)
        if isinstance(thing, functools.cached_property):
            duplicate = functools.cached_property(self.copy(thing.func))
            duplicate.attrname = thing.attrname
            return duplicate
        if isinstance(thing, np.vectorize):
            return self._stand_ins.of(np.vectorize)(self.copy(thing.pyfunc), thing.otypes)
        if isinstance(thing, _CACHED) and self._is_users_function(thing.__wrapped__):
            return functools.lru_cache(**thing.cache_parameters())(self.copy(thing.__wrapped__))
        return None


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the names that the code, or a function inside it, may look up among its globals."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
