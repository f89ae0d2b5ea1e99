"""Importing what a user names on the command line, and pointing at their line when it fails."""

import ast
import hashlib
import importlib
import inspect
import os
import sys
import sysconfig
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from nashgym.errors import InputError, brief, require, suggest

_LIBRARIES = (str(Path(__file__).parent) + os.sep, sysconfig.get_path("stdlib"), "<frozen")


def import_object(reference: str) -> Any:
    """The object named by `path.py:name` or `module:name`."""
    place, _, name = reference.rpartition(":")
    require(place and name, f"{brief(reference)} is not path.py:name or module:name")
    try:
        module = _import(place)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {place}: {describe_exception(error)}") from error
    if not hasattr(module, name):
        offered = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f"{place} has no {brief(name)}; {suggest(name, offered)}")
    return getattr(module, name)


def describe_exception(error: BaseException) -> str:
    """One line: the exception, and the innermost line of the user's own code."""
    text = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    frames = [f for f in traceback.extract_tb(error.__traceback__) if is_users_file(f.filename)]
    return f"{text} ({describe_line(frames[-1])})" if frames else text


def describe_line(frame: traceback.FrameSummary) -> str:
    if not frame.line:  # a cluster's worker has the code, but not its file
        return f"in {frame.name}, line {frame.lineno}"
    return f"{Path(frame.filename).name}, line {frame.lineno}: {frame.line}"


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


def is_users_file(filename: str) -> bool:
    is_installed = {"site-packages", "dist-packages"} & set(Path(filename).parts)
    return not (is_installed or filename.startswith(_LIBRARIES))


def users_modules() -> dict[str, ModuleType]:
    """The imported modules that are neither installed nor nashgym's."""
    files = (
        (name, module, getattr(module, "__dict__", {}).get("__file__"))
        for name, module in list(sys.modules.items())
    )
    return {
        name: module
        for name, module, file in files
        if isinstance(file, str)
        and file.endswith(".py")
        and module.__name__ == name
        and is_users_file(file)
    }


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
    require(path.is_file(), f"there is no file {path}")
    path = path.resolve()
    source = path.read_bytes()
    # The name follows the content, so that a notebook sees an edited file.
    name = "nashgym_user_" + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name not in sys.modules:
        module = ModuleType(name)
        module.__file__ = str(path)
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
