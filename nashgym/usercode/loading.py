"""Finding the code that a spec names, and importing it."""

import ast
import hashlib
import importlib
import inspect
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from nashgym.core.errors import InputError, brief, require, suggest
from nashgym.core.registry import Registry
from nashgym.core.specs import parameters_of, split_spec, text_of
from nashgym.usercode.calls import Call, preparing
from nashgym.usercode.tracing import is_users_file

# Importing a large library takes seconds, however quick the calls are.
IMPORT_PATIENCE = 20.0
# Looking at thousands of modules again would copy their memory into every forked worker.
_INSTALLED: set[str] = set()


def resolve(registry: Registry[Any], given: Any) -> tuple[str, Any, dict[str, str]]:
    """The name, the code and the parameters' texts, from a spec or from the code itself."""
    texts: dict[str, str] = {}
    if isinstance(given, str):
        name, texts = split_spec(given)
        source = find(registry, name)
    else:
        # Never a built-in's name, so that a saved file cannot be misread.
        named = given if hasattr(given, "__name__") else type(given)
        name, source = f"{getattr(named, '__module__', 'unknown')}:{named.__name__}", given
    kind: Any = source if inspect.isclass(source) else type(source)
    if kind not in registry.built_in.values():
        return name, source, texts
    if source is kind:
        return kind.name, kind, texts
    if texts or any(map(callable, vars(source).values())):  # a method was replaced
        return name, source, texts
    if source.spec and registry.make(source.spec) == source:
        return kind.name, kind, split_spec(source.spec)[1]
    defaults = {key: parameter.default for key, parameter in parameters_of(kind).items()}
    changed = [key for key, default in defaults.items() if getattr(source, key) != default]
    return kind.name, kind, {key: text_of(getattr(source, key)) for key in changed}


def find(registry: Registry[Any], name: str) -> Any:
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
    """The object named by `path.py:name` or `module:name`."""
    place, _, name = reference.rpartition(":")
    require(place and name, f"{brief(reference)} is not path.py:name or module:name")
    require(not place.endswith(".py") or os.path.isfile(place), f"there is no file {place}")  # noqa: PTH113 (never raises)
    call = Call(role, f"{reference}, on import")
    with preparing(call, f"cannot import {place}", IMPORT_PATIENCE):
        module = _import(place)
    if not hasattr(module, name):
        offered = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{place} has no {brief(name)}; {suggest(name, offered)}")
    return getattr(module, name)


def wanted_by(function: Any, *names: str) -> list[str]:
    """Those of `names` that a function requires after its first two. nashgym fills them in."""
    declared = parameters_of(function, skip=2)
    return [
        key for key in names if key in declared and declared[key].default is declared[key].empty
    ]


def check_function(source: Any, name: str, role: str, expected: str) -> None:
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
    """Changes with the file that `path.py:name` names, or a user's module that it imports."""
    place, digest = name.rpartition(":")[0], hashlib.sha256()
    if not place:  # a registered name
        return ""
    files = [Path(_import(place).__file__ or "")]
    for file in files:
        digest.update(source := file.read_bytes())
        imported = {module for node in ast.walk(ast.parse(source)) for module in _imported_by(node)}
        own = [
            Path(str(m.__file__)) for key, m in sorted(users_modules().items()) if key in imported
        ]
        files += [other for other in own if other not in files]
    return digest.hexdigest()[:12]


def users_modules() -> dict[str, ModuleType]:
    """The imported modules that are neither installed nor nashgym's."""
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
    """What a user's function or class holds on to: globals, attributes and closures."""
    holders = [
        source,
        sys.modules.get(getattr(source, "__module__", "")),
        *users_modules().values(),
    ]
    kept = [
        source,
        *(value for holder in holders for value in getattr(holder, "__dict__", {}).values()),
    ]
    if inspect.isfunction(source):
        kept += [*(source.__defaults__ or ()), *inspect.getclosurevars(source).nonlocals.values()]
    own = {getattr(holder, "__name__", None) for holder in holders}
    for holder in list(kept):  # one level down, into the user's own objects and classes
        if (holder if isinstance(holder, type) else type(holder)).__module__ in own:
            kept += getattr(holder, "__dict__", {}).values()
    return kept


def _imported_by(node: ast.AST) -> list[str]:
    if isinstance(node, ast.ImportFrom):
        return [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def _import(place: str) -> ModuleType:
    return _import_file(Path(place)) if place.endswith(".py") else _import_module(place)


def _import_file(path: Path) -> ModuleType:
    path = path.resolve()
    source = path.read_bytes()
    # The name follows the content, so that a notebook sees an edited file.
    name = "nashgym_user_" + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name not in sys.modules:
        module = ModuleType(name)
        vars(module).update(__file__=str(path), __source__=source)
        _search_last(path.parent)
        sys.modules[name] = module
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _import_module(name: str) -> ModuleType:
    _search_last(Path.cwd())
    return importlib.import_module(name)


def _search_last(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
