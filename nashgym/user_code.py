"""Importing what a user names on the command line, and pointing at their line when it fails."""

import hashlib
import importlib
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
        module = _import_file(Path(place)) if place.endswith(".py") else _import_module(place)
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
    if not frames:
        return text
    last = frames[-1]
    return f"{text} ({Path(last.filename).name}, line {last.lineno}: {last.line})"


def fingerprint(source: Any) -> str:
    """Changes when the file that defines `source` does."""
    file = getattr(sys.modules.get(getattr(source, "__module__", "")), "__file__", None)
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()[:12] if file else ""


def is_users_file(filename: str) -> bool:
    return not filename.startswith(_LIBRARIES) and "-packages" not in filename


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
