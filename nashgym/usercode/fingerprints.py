"""Digests that change with a user's code, so that its results are not taken for another's."""

import ast
import copyreg
import dis
import hashlib
import importlib.util
import itertools
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from nashgym.core.errors import InputError, brief
from nashgym.usercode.edits import edited, forget_edited, modules_held_by, record_imports
from nashgym.usercode.sources import (
    Mentions,
    SourceFinder,
    Sources,
    nested_code,
    syntax_of,
    with_packages,
)
from nashgym.usercode.tracebacks import SCRIPTS, is_users_file

DIGEST_LENGTH = 12  # in hex digits; the ids of stored cells rest on it
# Which late imports an earlier fingerprint covered is not recorded, so this many sets are tried.
_MOST_GUESSES = 64
_PICKLE_PROTOCOL = 4  # fixed, so that a digest does not change with Python's default
_ATOMS = type(None), bool, int, float, complex, str, bytes
# What Python and pickle note in a class or a module, and which says nothing of how it plays.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl", "__doc__"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__source__", "__warningregistry__", "__annotations__", "__dataclass_fields__"),
}


@dataclass(frozen=True)
class Fingerprint:
    """The digest of a user's part. That of a built-in part is empty.

    Attributes:
        earlier: the digests that the same code may have in a folder without `fingerprints.json`.
            They cover only some of its imports.
        sources: the modules that the digest covers.
        outdated: the files that were edited after an object had been made from them.
    """

    digest: str = ""
    earlier: tuple[str, ...] = ()
    sources: Sources = field(default_factory=dict)
    outdated: tuple[str, ...] = ()


def digest_of(texts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(texts)).hexdigest()[:DIGEST_LENGTH]


def module_fingerprint(root: str, sources: Sources) -> Fingerprint:
    """Fingerprint the module `root`, its imports, and the constants set in them since."""
    named = _named_imports(root, sources, left_out=())
    covered = {sources[name].file for name in named}
    names = [*named, *sorted(name for name in sources if sources[name].file not in covered)]
    texts = [sources[name].text for name in names]
    digest = digest_of([*texts, *_changed_constants(names, sources)])
    return Fingerprint(digest, earlier_digests(root, sources), sources)


def object_fingerprint(given: Any) -> Fingerprint:
    """Fingerprint a function, class or object as it is in memory, and the modules it imports.

    The digest is the same in another process, and wherever in a notebook the code is written.
    """
    contents = _Contents()
    try:
        contents.add(given)
    except RecursionError:
        raise InputError(
            f"{brief(given)} holds data that is nested too deeply to tell whether it has changed; "
            "put it in a file, and name it as path.py:name"
        ) from None
    importlib.invalidate_caches()
    finder = SourceFinder()
    held = finder.with_imports(contents.modules, modules_held_by)
    outdated = tuple(sorted(held[name].file for name in edited(held)))
    late = finder.with_imports(contents.imports, modules_held_by, contents.mentions())
    forget_edited(late)
    record_imports(late)
    if not outdated:
        record_imports(held)
    sources = held | late
    texts = [sources[name].text for name in sorted(sources)]
    digest = digest_of([contents.hash.digest(), *texts, *_changed_constants(sorted(late), late)])
    return Fingerprint(digest, sources=sources, outdated=outdated)


def earlier_digests(root: str, sources: Sources) -> tuple[str, ...]:
    """Return digests of the modules that are imported by full name, less some imported late."""
    named = _named_imports(root, sources, left_out=())
    at_once = _named_imports(root, sources, left_out=(), top_level=True)
    late = [name for name in named if name not in at_once]
    subsets = (part for size in range(len(late)) for part in itertools.combinations(late, size))
    digests = []
    for left_out in [*itertools.islice(subsets, _MOST_GUESSES), late]:
        names = _named_imports(root, sources, left_out)
        digests.append(digest_of(sources[name].text for name in names))
    return tuple(dict.fromkeys(digests))


def _named_imports(
    root: str, sources: Sources, left_out: Iterable[str], top_level: bool = False
) -> list[str]:
    """Return `root` and the modules that it imports by full name. Cells' ids rest on the order."""
    names = [root]
    files = {sources[root].file}
    for name in names:
        tree = syntax_of(sources[name].text)
        imported = set()
        for node in tree.body if top_level else ast.walk(tree):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported |= {str(node.module), *(f"{node.module}.{x.name}" for x in node.names)}
        for other in sorted(imported.intersection(sources).difference(left_out)):
            if sources[other].file not in files:
                files.add(sources[other].file)
                names.append(other)
    return names


def _changed_constants(names: list[str], sources: Sources) -> Iterator[bytes]:
    """Yield each constant that differs from the one value that its module's text gives it."""
    for position, name in enumerate(names):
        variables = getattr(sys.modules.get(name), "__dict__", {})
        tree = syntax_of(sources[name].text)
        for key, written in _constants(tree).items():
            if key in variables and repr(variables[key]) != repr(written):
                contents = _Contents()
                contents.add((position, key, variables[key]))
                yield contents.hash.digest()


def _constants(tree: ast.Module) -> dict[str, Any]:
    """Return the variables that a module binds once, at its top level, to a literal."""
    bindings = Counter[str]()
    for node in ast.walk(tree):
        if isinstance(node, ast.Global):
            bindings.update(node.names)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            bindings[node.id] += 1
    constants = {}
    for node in tree.body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            number = node.value.operand if isinstance(node.value, ast.UnaryOp) else node.value
            if isinstance(target, ast.Name) and isinstance(number, ast.Constant):
                try:
                    constants[target.id] = ast.literal_eval(node.value)
                except ValueError:  # such as `not 1`
                    continue
    return {key: value for key, value in constants.items() if bindings[key] == 1}


class _Contents:
    """A hash of what objects hold. A pickle will not do: it has paths, random ids and set orders.

    Attributes:
        modules: those that the user's functions and classes come from, or refer to.
        imports: those that the functions import when they are called.
    """

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.modules = set[str]()
        self.imports = set[str]()
        self._texts = set[str]()
        self._names = set[str]()
        self._files = set[str]()
        self._seen: dict[int, tuple[int, Any]] = {}  # holding an object keeps its id its own

    def mentions(self) -> list[Mentions]:
        """Return what the functions may make a path from, once for each file that has some."""
        found = frozenset(self._texts), frozenset(self._names), frozenset(self.imports)
        return [Mentions(*found, file) for file in self._files or [""]]

    def add(self, value: Any) -> None:
        if isinstance(value, str | PurePath):
            self._texts.add(str(value))
        if type(value) in _ATOMS:
            text = hex(value) if type(value) is int else repr(value)
            self.hash.update(f"{text};".encode(errors="backslashreplace"))
            return
        if not isinstance(value, tuple | frozenset | CodeType):  # equal ones may be shared or not
            if id(value) in self._seen:
                self.hash.update(f"@{self._seen[id(value)][0]};".encode())
                return
            self._seen[id(value)] = len(self._seen), value
        self.hash.update(f"{type(value).__name__}(".encode())
        for part in self._parts(value):
            self.add(part)
        self.hash.update(b")")

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            handlers = value.co_exceptiontable
            return value.co_code, value.co_consts, value.co_names, arguments, handlers
        if isinstance(value, ModuleType):
            return self._module_parts(value)
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            is_own = self._note_if_own(value.__module__)
            body = (value.__bases__, _members(value)) if is_own else value.__module__
            return value.__qualname__, body
        return _state(value)

    def _module_parts(self, module: ModuleType) -> Iterable[Any]:
        name = module.__name__
        is_own = name not in SCRIPTS and self._note_if_own(name)
        return name, _members(module) if is_own else None

    def _function_parts(self, function: FunctionType) -> Iterable[Any]:
        enclosed = [_contents_of(cell) for cell in function.__closure__ or ()]
        variables = function.__globals__
        if not self._note_if_own(str(variables.get("__name__"))):
            # A library's decorator may enclose a function of the user's.
            wrapped = getattr(function, "__wrapped__", None)
            return function.__module__, function.__qualname__, enclosed, wrapped
        used = {}
        if isinstance(file := variables.get("__file__"), str):
            self._files.add(file)
        for code in nested_code(function.__code__):
            self._names.update(code.co_names)
            self.imports.update(_imports_in(code, variables.get("__package__") or ""))
            for step in dis.get_instructions(code):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in variables:
                    used[step.argval] = variables[step.argval]
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, enclosed, used, vars(function)

    def _note_if_own(self, name: str) -> bool:
        module = sys.modules.get(name)
        if name in SCRIPTS or module is None:
            return True
        file = getattr(module, "__file__", None)
        places = [file] if file else list(getattr(module, "__path__", []))
        if is_own := any(map(is_users_file, places)):
            self.modules.add(name)
        return is_own


def _members(holder: type | ModuleType) -> list[tuple[str, Any]]:
    members = vars(holder)
    return [(key, members[key]) for key in sorted(members.keys() - _BOOKKEEPING)]


def _contents_of(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # it is not assigned yet
        return None


def _imports_in(code: CodeType, package: str) -> list[str]:
    """Return the names that compiled code may import. A notebook's function has no text to read."""
    imported = [step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"]
    if {"import_module", "__import__"} & {*code.co_names}:
        imported += [text for text in code.co_consts if isinstance(text, str)]
    # The import may be relative, and what is taken from a package may be a module.
    if package:
        imported += [f"{package}.{name}".rstrip(".") for name in imported]
    inner = [f"{name}.{attribute}" for name in imported for attribute in code.co_names]
    return with_packages([*imported, *inner])


def _state(value: Any) -> Iterable[Any]:
    """Return what any other object is made from, mostly as pickle would take it apart."""
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return [value.func]
    is_wrapper = type(value).__module__.partition(".")[0] in ("builtins", "functools", "numba")
    try:
        if hasattr(type(value), "detach") and hasattr(type(value), "numpy"):
            return [value.detach().cpu().numpy()]  # a tensor's pickle has its address
        if is_wrapper and hasattr(value, "__wrapped__"):
            return type(value), value.__wrapped__  # cached, compiled or a class's method
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]
    except RecursionError:
        raise
    except Exception:  # each kind of lock or connection refuses in a way of its own
        return [type(value)]
