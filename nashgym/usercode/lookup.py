"""Finding the code that a spec names, and importing it."""

import dis
import hashlib
import importlib
import inspect
import itertools
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.network_file import RECORD, digest_of_network, names_network, read_network
from nashgym.core.errors import InputError, brief, require, suggest
from nashgym.core.registry import Kind, Registry
from nashgym.core.specs import join_spec, parameters_of, split_spec, text_of
from nashgym.usercode.calls import Call, preparing
from nashgym.usercode.edits import forget_edited, modules_held_by, record_imports
from nashgym.usercode.fingerprints import (
    Fingerprint,
    digest_of,
    earlier_digests,
    module_fingerprint,
    object_fingerprint,
)
from nashgym.usercode.models import ModelAllocator, as_allocator
from nashgym.usercode.sources import Source, SourceFinder, Sources, imports_of
from nashgym.usercode.tracebacks import SCRIPTS, is_users_file

# Importing a large library takes seconds, however quick the calls are.
IMPORT_PATIENCE = 20.0
_NAME_DIGITS = 16  # of a file's digest in its module's name, so that no two texts share a name
# Looking at thousands of modules again would copy their memory into every forked worker.
_INSTALLED: set[str] = set()
# For each file or module that a spec has named, the module and the texts of its latest import.
_LATEST: dict[str, tuple[ModuleType, Sources]] = {}
_ADDED_TO_PATH: set[str] = set()


class Reference(NamedTuple):
    """A part's name, its class, function or object, and the texts of its parameters."""

    name: str
    code: Any
    texts: dict[str, str]


def make_part(
    registry: Registry[Kind], given: Any, adapter: Callable[[str, Any, dict[str, str]], Kind]
) -> Kind:
    """Make the built-in part that `given` stands for, or hand a user's code to `adapter`."""
    name, code, texts = resolve(registry, given)
    if name in registry.built_in:
        return registry.make(join_spec(name, texts))
    return adapter(name, code, texts)


def resolve(registry: Registry[Any], given: Any) -> Reference:
    """Find the code of a built-in name, a plugin, `path.py:name`, `module:name` or an object.

    A built-in part gets its registered name, however it was given, and nothing else gets one.
    """
    if isinstance(given, str):
        name, texts = split_spec(given)
        reference = Reference(name, _find(registry, name), texts)
    else:
        # Never a built-in's name, so that a saved file cannot be misread.
        named = given if hasattr(given, "__name__") else type(given)
        module = getattr(named, "__module__", "unknown")
        reference = Reference(f"{module}:{named.__name__}", given, {})
    return _as_built_in(registry, reference) or reference


def _as_built_in(registry: Registry[Any], reference: Reference) -> Reference | None:
    """Return a built-in class, or an object that a spec can make again, by its registered name."""
    _, code, texts = reference
    cls: Any = code if inspect.isclass(code) else type(code)
    if cls not in registry.built_in.values():
        return None
    if code is cls:
        return Reference(cls.name, cls, texts)
    has_replaced_method = any(map(callable, vars(code).values()))
    if texts or has_replaced_method:
        return None
    if code.spec and registry.is_built_in(code.spec) and registry.make(code.spec) == code:
        return Reference(cls.name, cls, split_spec(code.spec)[1])
    defaults = {key: parameter.default for key, parameter in parameters_of(cls).items()}
    if not all(hasattr(code, key) for key in defaults):
        return None
    changed = [key for key, default in defaults.items() if getattr(code, key) != default]
    return Reference(cls.name, cls, {key: text_of(getattr(code, key)) for key in changed})


def _find(registry: Registry[Any], name: str) -> Any:
    if name in registry.built_in:
        return registry.built_in[name]
    if name in registry.plugins:
        point = registry.plugins[name]
        return _import_object(registry.kind, f"{point.module}:{point.attr}")
    head, colon, tail = name.partition(":")
    if colon:
        require(head not in registry.built_in, f"{brief(tail)} in {brief(name)} is not key=value")
        return _import_object(registry.kind, name)
    require(not name.endswith(".py"), f"name the {registry.kind} in {name} too, as in {name}:rule")
    raise InputError(f"unknown {registry.kind} {brief(name)}; {suggest(name, registry.names())}")


def _import_object(role: str, reference: str) -> Any:
    """Import the object named by `path.py:name` or `module:name`."""
    place, _, name = reference.rpartition(":")
    require(place and name, f"{brief(reference)} is not path.py:name or module:name")
    is_missing = place.endswith(".py") and not os.path.isfile(place)  # noqa: PTH113 (never raises)
    require(not is_missing, f"there is no file {place}")
    call = Call(role, f"{reference}, on import")
    with preparing(call, f"cannot import {place}", IMPORT_PATIENCE):
        module = _import(place)
    if not hasattr(module, name):
        offered = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{place} has no {brief(name)}; {suggest(name, offered)}")
    return getattr(module, name)


def wanted_by(function: Any, *names: str) -> list[str]:
    """Return the `names` that a function requires after its first two, for nashgym to fill in."""
    declared = parameters_of(function, skip=2)
    return [
        key for key in names if key in declared and declared[key].default is declared[key].empty
    ]


def reads_attribute(source: Any, name: str) -> bool:
    """Return whether a class or an object, or code that it names, reads `name` of something else.

    That is an attribute which is neither called, as a dict's `items` is, nor one of `self`.
    """
    for code in _code_reached_from(source):
        for before, step in itertools.pairwise(dis.get_instructions(code)):
            is_read = step.opname == "LOAD_ATTR" and "NULL" not in step.argrepr  # NULL: a call
            if is_read and step.argval == name and before.argval != "self":
                return True
    return False


def _code_reached_from(source: Any) -> Iterator[CodeType]:
    """Yield the code of a user's class or object, and that of the user's helpers which it names."""
    package = str(getattr(source, "__module__", "")).partition(".")[0]
    waiting = [source]
    seen = {}
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen:
            continue
        seen[id(thing)] = thing
        if isinstance(thing, CodeType):
            yield thing
            waiting += [inner for inner in thing.co_consts if isinstance(inner, CodeType)]
        elif inspect.isfunction(thing):
            is_own = str(thing.__module__).partition(".")[0] == package != "nashgym"
            if is_own or is_users_file(thing.__code__.co_filename):
                named = map(thing.__globals__.get, thing.__code__.co_names)
                waiting += [thing.__code__, *named]
            waiting.append(vars(thing).get("__wrapped__"))
        elif isinstance(thing, type):
            # A guarantee's facts have attributes of the same names, and change no play.
            waiting += [member for key, member in vars(thing).items() if key != "guarantees"]
            waiting += thing.__bases__
        elif isinstance(thing, property):
            waiting.append(thing.fget)
        elif isinstance(thing, staticmethod | classmethod):
            waiting.append(thing.__func__)
        elif hasattr(type(thing), "allocate"):
            waiting += [type(thing), *getattr(thing, "__dict__", {}).values()]


def check_function(source: Any, name: str, role: str, expected: str) -> None:
    """Raise unless `source` is a function that takes two arguments."""
    require(
        callable(source) and not inspect.isclass(source),
        f"the {role} must be a spec, {expected}, not {brief(source)}",
    )
    try:
        inspect.signature(source).bind_partial(None, None)
    except TypeError:
        raise InputError(f"{name} must be {expected}") from None
    except ValueError:  # compiled callables have no signature
        return


def fingerprint(name: str) -> str:
    """Return a digest of the file in `path.py:name`, and of the user's modules that it imports."""
    place = name.rpartition(":")[0]
    if not place:  # a registered name
        return ""
    _import(place)
    return _fingerprint_as_imported(name).digest


def fingerprint_of(registry: Registry[Any], given: Any) -> Fingerprint:
    """Return the fingerprint of the code that a spec was last resolved to, or of an object."""
    if registry is ALLOCATORS and names_network(given):
        return Fingerprint(digest_of_network(read_network(Path(given) / RECORD)[0]))
    if not isinstance(given, str):
        return object_fingerprint(given)
    name = split_spec(given)[0]
    if point := registry.plugins.get(name):
        return replace(_fingerprint_as_imported(f"{point.module}:{point.attr}"), earlier=("",))
    place, _, attribute = name.rpartition(":")
    if place not in _LATEST:
        return Fingerprint()
    found = _fingerprint_as_imported(name)
    if registry is ALLOCATORS:
        source = as_allocator(getattr(_LATEST[place][0], attribute))
        if isinstance(source, ModelAllocator):  # its name has a digest of the weights that it loads
            return replace(
                found, digest=digest_of([f"{found.digest}{source.name}".encode()]), earlier=()
            )
    return found


def _fingerprint_as_imported(reference: str) -> Fingerprint:
    place, _, name = reference.rpartition(":")
    module, sources = _LATEST[place]
    if module.__name__ in sources:
        return module_fingerprint(module.__name__, sources)
    # A script, a notebook or a compiled module is not imported again, so its file may mislead.
    found = object_fingerprint(getattr(module, name))
    file = Path(getattr(module, "__file__", None) or "")
    if not file.is_file():
        return found
    script = Source(str(file), file.read_bytes())
    if place not in SCRIPTS:
        return replace(found, digest=digest_of([script.text]))
    imported = SourceFinder().with_imports(imports_of(place, script), modules_held_by)
    return replace(found, earlier=earlier_digests(place, imported | {place: script}))


def users_modules() -> dict[str, ModuleType]:
    """Return the imported modules that are neither installed nor nashgym's."""
    own = {}
    for name in sorted(sys.modules.keys() - _INSTALLED):
        module = sys.modules.get(name)
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and not is_users_file(file):
            _INSTALLED.add(name)
        elif module and isinstance(file, str) and file.endswith(".py") and module.__name__ == name:
            own[name] = module
    return own


def objects_kept_by(source: Any) -> list[Any]:
    """Return what a user's function or class holds on to: globals, attributes and closures."""
    holders = [
        source,
        sys.modules.get(getattr(source, "__module__", "")),
        *users_modules().values(),
    ]
    kept = [source]
    for holder in holders:
        kept += getattr(holder, "__dict__", {}).values()
    if inspect.isfunction(source):
        kept += [*(source.__defaults__ or ()), *inspect.getclosurevars(source).nonlocals.values()]
    own = {getattr(holder, "__name__", None) for holder in holders}
    for holder in list(kept):  # one level down, into the user's own objects and classes
        cls = holder if isinstance(holder, type) else type(holder)
        if cls.__module__ in own:
            kept += getattr(holder, "__dict__", {}).values()
    return kept


def _import(place: str) -> ModuleType:
    """Import a file or a module as it is now, with the user's modules that it imports."""
    is_file = place.endswith(".py")
    if is_file:
        path = Path(place).resolve()
        source = Source(str(path), path.read_bytes())
        # The name follows the content, so that objects of an earlier text keep their module.
        digest = hashlib.sha256(bytes(path) + source.text).hexdigest()
        name = f"nashgym_user_{digest[:_NAME_DIGITS]}"
        known = {name: source}
        home = path.parent
        package = ""
    else:
        name = place
        known = {}
        home = Path.cwd()
        top = place.partition(".")[0]
        package = "" if top == "nashgym" else top
    _search_last(home)
    importlib.invalidate_caches()  # a file may be newer than Python's list of its folder
    before = SourceFinder(known, home, package).with_imports([name], modules_held_by)
    forget_edited(before)
    try:
        module = _run_file(name, source) if is_file else importlib.import_module(name)
    except BaseException:
        record_imports(before)  # those that were imported before the fault may be edited next
        raise
    # The import may have extended the path, or computed the name of a module.
    sources = SourceFinder(before, home, package).with_imports([name], modules_held_by)
    record_imports(sources)
    _LATEST[place] = module, sources
    return module


def _run_file(name: str, source: Source) -> ModuleType:
    if name not in sys.modules:
        module = ModuleType(name)
        vars(module).update(__file__=source.file, __source__=source.text)
        sys.modules[name] = module
        try:
            exec(compile(source.text, source.file, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _search_last(folder: Path) -> None:
    """Put a folder after the program's own path, but before the folders of earlier specs."""
    entry = str(folder)
    if entry in sys.path:
        if entry not in _ADDED_TO_PATH:
            return
        sys.path.remove(entry)
    earlier = [index for index, other in enumerate(sys.path) if other in _ADDED_TO_PATH]
    sys.path.insert(min(earlier, default=len(sys.path)), entry)
    _ADDED_TO_PATH.add(entry)
