"""Noticing that a user's module was edited after its import, so that it is imported again."""

import contextlib
import functools
import importlib.machinery
import importlib.util
import marshal
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import NamedTuple

from nashgym.usercode.sources import (
    REMEMBERED_TEXTS,
    Source,
    Sources,
    imports_of,
    is_loaded_by_path,
    is_same_file,
    mentions_of,
    nested_code,
)
from nashgym.usercode.tracebacks import SCRIPTS, is_users_file

_BYTECODE_HEADER = 16  # bytes, by PEP 552


class _Import(NamedTuple):
    """One import of a module."""

    mark: object  # it tells this import from the next, and is None until the module is imported
    sources: Sources  # its own and those of its imports, as they were then


_IMPORTS: dict[str, _Import] = {}


def forget_edited(sources: Sources) -> None:
    """Make the next import of each of these modules run the text that is given for it."""
    for name in edited(sources) | _edited_under_other_names(sources):
        for imported in list(sys.modules):
            if imported == name or imported.startswith(f"{name}."):
                _forget(imported)
    for name, source in sources.items():
        # Python trusts bytecode after an edit that keeps the file's size and its second.
        if name not in sys.modules and _has_other_bytecode(source):
            with contextlib.suppress(OSError):
                Path(importlib.util.cache_from_source(source.file)).unlink()


def record_imports(sources: Sources) -> None:
    """Note the texts that these modules run, or will run once they are imported."""
    for name in sources:
        mark = _mark(name)
        if mark is None or name not in _IMPORTS or _IMPORTS[name].mark is not mark:
            _IMPORTS[name] = _Import(mark, sources)


def imported_sources() -> Sources:
    """Return the texts that imported modules are known to run."""
    return {
        name: sources[name]
        for name, (mark, sources) in _IMPORTS.items()
        if mark is not None and mark is _mark(name)
    }


def edited(sources: Sources) -> set[str]:
    """Return the imported modules that run an earlier text, or rest on one that does."""
    importers = defaultdict(set)
    for name, source in sources.items():
        for imported in {*imports_of(name, source), *modules_held_by(name)}:
            importers[imported].add(name)
    if files := list(filter(is_loaded_by_path, sources)):
        loaders = {name for name in sources if mentions_of(name, sources[name]).loads_by_path}
        for file in files:
            importers[file] |= loaders

    def with_importers(names: list[str]) -> set[str]:
        reached = set(names)
        for name in names:
            names += importers[name] - reached
            reached |= importers[name]
        return reached

    outdated = []
    changes: dict[int, set[str]] = {}  # modules that were imported together share their sources
    for name in sources.keys() & sys.modules.keys():
        record = _IMPORTS.get(name)
        is_recorded = record is not None and record.mark is _mark(name)
        if record and (is_recorded or record.mark is None):
            if id(record.sources) not in changes:
                changes[id(record.sources)] = with_importers(_changed(record.sources, sources))
            if name in changes[id(record.sources)]:
                outdated.append(name)
        if not is_recorded and _looks_edited(sys.modules[name], sources[name]):
            outdated.append(name)
    return with_importers(outdated) & sys.modules.keys()


def _edited_under_other_names(sources: Sources) -> set[str]:
    """Return the imported modules that run an earlier text of a file that is loaded by its path."""
    changed = {
        source.file
        for name, source in sources.items()
        if is_loaded_by_path(name)
        and name in _IMPORTS
        and _IMPORTS[name].sources[name].text != source.text
    }
    if not changed:
        return set()
    files = {
        name: getattr(module, "__dict__", {}).get("__file__")
        for name, module in list(sys.modules.items())
        if name not in SCRIPTS
    }
    own = {name: file for name, file in files.items() if isinstance(file, str)}
    return {name for name, file in own.items() if os.path.realpath(file) in changed}


def modules_held_by(name: str) -> set[str]:
    """Return the modules that a module's variables come from, as after a computed import."""
    held = set()
    for value in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
        if type(value) is ModuleType:
            # A package gains a submodule whenever anyone imports that.
            if not value.__name__.startswith(f"{name}."):
                held.add(value.__name__)
        elif issubclass(type(value), FunctionType | type):
            held.add(str(value.__module__))
    return held - {*SCRIPTS}


def _changed(before: Sources, now: Sources) -> list[str]:
    """Return the modules that differ, and those that were imported in vain and exist now."""
    wanted = {key for name, source in before.items() for key in imports_of(name, source)}
    # A file that was known by its path alone has its module's name once it is imported.
    by_path = {source.file: source for name, source in before.items() if is_loaded_by_path(name)}
    appeared = [
        name
        for name in (wanted - before.keys()) & now.keys()
        if (known := by_path.get(os.path.realpath(now[name].file))) is None
        or known.text != now[name].text
    ]
    differing = [
        name
        for name in before.keys() & now.keys()
        if before[name].text != now[name].text
        or not is_same_file(before[name].file, now[name].file)
    ]
    return [*appeared, *differing]


def _mark(name: str) -> object:
    """Return what marks a module's import. `importlib.reload` changes only its spec."""
    module = sys.modules.get(name)
    return getattr(module, "__spec__", None) or module


def _forget(name: str) -> None:
    module = sys.modules.pop(name)
    _IMPORTS.pop(name, None)
    parent, _, own = name.rpartition(".")
    attributes = getattr(sys.modules.get(parent), "__dict__", {})
    if own in attributes and attributes[own] is module:  # `from package import it` would find it
        del attributes[own]


def _looks_edited(module: ModuleType, source: Source) -> bool:
    """Judge a module that the program imported itself, by its functions and its bytecode."""
    file = getattr(module, "__file__", None)
    if file and not is_same_file(file, source.file):
        return True
    if not is_users_file(source.file):
        return False
    if type(getattr(module, "__loader__", None)) is not importlib.machinery.SourceFileLoader:
        return False  # another loader, such as pytest's, may have rewritten the code
    # An import leaves the bytecode that it ran, if it may write any.
    cache = Path(importlib.util.cache_from_source(source.file)).parent
    if not sys.dont_write_bytecode and os.access(cache, os.W_OK) and _has_other_bytecode(source):
        return True
    compiled = _compiled(source)
    written = set(nested_code(compiled)) if compiled else set()
    return any(code not in written for code in _functions(module) if code.co_filename == file)


def _functions(module: ModuleType) -> Iterator[CodeType]:
    values = list(vars(module).values())
    classes = [value for value in values if issubclass(type(value), type)]
    for value in [*values, *(member for cls in classes for member in vars(cls).values())]:
        if type(value) is FunctionType:
            yield value.__code__


def _has_other_bytecode(source: Source) -> bool:
    try:
        cached = Path(importlib.util.cache_from_source(source.file)).read_bytes()
        return bool(marshal.loads(cached[_BYTECODE_HEADER:]) != _compiled(source))
    except (OSError, EOFError, ValueError, TypeError):
        return False


@functools.lru_cache(maxsize=REMEMBERED_TEXTS)
def _compiled(source: Source) -> CodeType | None:
    try:
        return compile(source.text, source.file, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return None
