"""The source of a user's modules, found by reading their imports and without running them."""

import ast
import contextlib
import functools
import glob
import importlib.abc
import importlib.machinery
import importlib.util
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from nashgym.usercode.tracebacks import SCRIPTS, is_users_file

# Each text is parsed once. This many covers a large package that is installed for editing.
REMEMBERED_TEXTS = 4096

# Code that has one of these names, or both `sys` and `path`, may load other code by its path.
_LOADERS = {"spec_from_file_location", "SourceFileLoader", "run_path", "addsitedir", "exec"}
# A file that is loaded so has no module's name. It is filed under this and its path.
_BY_PATH = "file "
_MOST_JOINS = 4  # of texts in one path, as in `here / "lib" / "rules" / "knob.py"`
_MOST_PARENTS = 3  # above a module's own folder, as in `Path(__file__).parents[2]`
_LONGEST_PATH = 255  # a longer text is prose
_PLACEHOLDER = re.compile(r"%[sd]|\{\w*\}|^(?=\.py$)")  # a text that is formatted into a name


class Source(NamedTuple):
    file: str
    text: bytes
    is_package: bool = False


Sources = dict[str, Source]  # by the name of the module


class Mentions(NamedTuple):
    """Code has these texts and names in it, and these imports. They may add up to a path."""

    texts: frozenset[str]
    names: frozenset[str]
    imports: frozenset[str]
    file: str = ""

    @property
    def loads_by_path(self) -> bool:
        return bool(self.names & _LOADERS) or {"sys", "path"} <= self.names


class SourceFinder:
    """A finder of modules as their files are now.

    Args:
        known: the modules that need no finding.
        home: the folder of the code that imports them. A module there is meant, even if one of
            the same name has been imported from another folder.
        package: an installed package that counts as the user's, such as a plugin.
    """

    def __init__(
        self, known: Sources | None = None, home: Path | None = None, package: str = ""
    ) -> None:
        self._home = home
        self._package = package
        self._found: dict[str, Source | None] = {**(known or {}), **_PINNED.sources}

    def find(self, name: str) -> Source | None:
        """Return a module's source, or None if it is not the user's or does not exist."""
        if name not in self._found:
            self._found[name] = self._read(name)
        return self._found[name]

    def with_imports(
        self,
        names: Iterable[str],
        held_by: Callable[[str], Iterable[str]],
        importers: Iterable[Mentions] = (),
    ) -> Sources:
        """Return the user's modules among `names`, and the code that they load, however late.

        `held_by` names the modules that a module's variables refer to. `importers` is other code
        that may load files by their paths.
        """
        found = {}
        mentions = list(importers)
        seen = {*SCRIPTS}
        waiting = sorted({*names} - seen)
        while True:
            seen.update(waiting)
            for name in waiting:
                if source := self.find(name):
                    found[name] = source
                    mentions.append(mentions_of(name, source))
                    further = sorted({*imports_of(name, source), *held_by(name)} - seen)
                    seen.update(further)
                    waiting += further
            waiting = sorted({*self._loaded_by_path(mentions, found)} - seen)
            if not waiting:
                return found

    def _loaded_by_path(self, mentions: list[Mentions], found: Sources) -> Iterator[str]:
        """Yield a name for each further file that the code may load by its path.

        None gets the name of a module, since only running the code tells which file that means.
        """
        if not any(each.loads_by_path for each in mentions):
            return
        covered = {os.path.realpath(source.file) for source in found.values()}
        for file in {*map(os.path.realpath, _files_named_in(mentions))} - covered:
            name = _BY_PATH + file.replace(".", ",")  # a dot would put it in a package
            with contextlib.suppress(OSError):
                if name not in self._found and is_users_file(file):
                    self._found[name] = Source(file, Path(file).read_bytes())
                yield name

    def _read(self, name: str) -> Source | None:
        if is_loaded_by_path(name):
            return None
        imported = getattr(sys.modules.get(name), "__dict__", {})
        file = imported.get("__file__")
        if not isinstance(file, str):
            return self._search(name)
        if not self._is_own(name, file):
            return None
        if "__source__" in imported:
            return Source(file, imported["__source__"])
        if self._home and (other := self._search(name)) and not is_same_file(other.file, file):
            packages = name.count(".") + other.is_package
            folder = Path(other.file).parents[packages]
            if is_same_file(folder, self._home):
                return other
        try:
            return Source(file, Path(file).read_bytes(), is_package="__path__" in imported)
        except OSError:
            return None

    def _search(self, name: str) -> Source | None:
        spec = self._spec(name)
        if spec is None:
            return None
        places = list(spec.submodule_search_locations or [])
        if spec.origin is None:  # a folder may be a package as it is
            file = str(Path(places[0]) / "__init__.py") if places else ""
            return Source(file, b"", is_package=True) if self._is_own(name, file) else None
        if not (self._is_own(name, spec.origin) and Path(spec.origin).is_file()):
            return None
        return Source(spec.origin, Path(spec.origin).read_bytes(), is_package=bool(places))

    def _spec(self, name: str) -> importlib.machinery.ModuleSpec | None:
        parent, _, own = name.rpartition(".")
        if parent:
            package = self.find(parent)
            if not (package and package.is_package):
                return None
            return importlib.machinery.PathFinder.find_spec(own, [str(Path(package.file).parent)])
        if not name or name in sys.builtin_module_names:
            return None
        if name in sys.modules:
            return importlib.machinery.PathFinder.find_spec(name)
        return importlib.util.find_spec(name)  # which also knows packages installed for editing

    def _is_own(self, name: str, file: str) -> bool:
        is_in_package = name.partition(".")[0] == self._package
        return file.endswith(".py") and (is_in_package or is_users_file(file))


def is_loaded_by_path(name: str) -> bool:
    """Return whether this name in `Sources` stands for a file, and not for a module."""
    return name.startswith(_BY_PATH)


def mentions_of(name: str, source: Source) -> Mentions:
    texts, names = _texts_and_names(source.text)
    return Mentions(texts, names, frozenset(imports_of(name, source)), source.file)


@functools.lru_cache(maxsize=REMEMBERED_TEXTS)
def _texts_and_names(text: bytes) -> tuple[frozenset[str], frozenset[str]]:
    texts = set()
    names = set()
    for node in ast.walk(syntax_of(text)):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.add(node.value)
        elif isinstance(node, ast.Name):
            names.add(node.id)
        elif isinstance(node, ast.Attribute):
            names.add(node.attr)
        elif isinstance(node, ast.alias):
            names.add(node.name)
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.add(node.module)
    return frozenset(texts), frozenset(names)


def _files_named_in(mentions: list[Mentions]) -> Iterator[str]:
    """Yield the Python files that the texts name, and the imports in the folders that they name.

    A path may start from the working folder, or from a module's own or one above it. To cover a
    file too many costs a second run of a cell, and to miss one costs a wrong result.
    """
    texts = {text for each in mentions for text in each.texts if _may_be_path(text)}
    # A text may be only a part of a path, as in f"{here}/lib/knob{number}.py".
    texts |= {text.replace("\\", "/").rpartition("/")[0] for text in texts}
    texts |= {text.lstrip("/\\") for text in texts}
    texts |= set(map(os.path.expanduser, texts))
    texts.discard("")
    homes = {Path.cwd(), *(Path(each.file).absolute().parent for each in mentions if each.file)}
    above = {
        folder
        for each in mentions
        if each.file and "__file__" in each.names
        for folder in Path(each.file).absolute().parents[1 : 1 + _MOST_PARENTS]
    }
    named = _folders_named_by(texts, homes | above)
    modules = {name.replace(".", "/") for each in mentions for name in each.imports}
    files = {text for text in texts if text.endswith(".py")}
    patterns = {pattern for text in files if "*" in (pattern := _PLACEHOLDER.sub("*", text))}
    files |= {f"{module}{end}" for module in modules for end in (".py", "/__init__.py")}
    for folder in named | homes | above:
        yield from filter(os.path.isfile, (str(folder / file) for file in files))
    for folder in named | homes:
        for pattern in patterns:
            yield from (str(folder / file) for file in glob.iglob(pattern, root_dir=folder))  # noqa: PTH207 (a pattern may be absolute)
    if any("run_path" in each.names for each in mentions):
        yield from filter(os.path.isfile, (str(folder / "__main__.py") for folder in named))


def _may_be_path(text: str) -> bool:
    return bool(text.strip("/\\")) and len(text) <= _LONGEST_PATH and text.isprintable()


def _folders_named_by(texts: set[str], starts: set[Path]) -> set[Path]:
    """Return the folders that the texts lead to, one after another, from any of `starts`."""
    reached = set[Path]()
    for _ in range(_MOST_JOINS):
        joined = (folder / text for folder in starts for text in texts)
        starts = {path.resolve() for path in filter(os.path.isdir, joined)} - reached
        reached |= starts
    return reached


def is_same_file(one: str | Path, other: str | Path) -> bool:
    return one == other or os.path.realpath(one) == os.path.realpath(other)


def imports_of(name: str, source: Source) -> list[str]:
    """Return the names that a module may import, with the packages that they and it are in."""
    parent = name.rpartition(".")[0]
    names = _imports(source.text, name if source.is_package else parent)
    return [*names, parent] if parent else names


def with_packages(names: Iterable[str]) -> list[str]:
    """Return each name with the packages that it is in, so `a.b` gives `a.b` and `a`."""
    return [name.rsplit(".", cut)[0] for name in names for cut in range(name.count(".") + 1)]


def syntax_of(text: bytes) -> ast.Module:
    """Parse a module. A faulty one counts as empty, since importing it will name the fault."""
    try:
        return ast.parse(text)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield `code`, and that of each function and class that is defined in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@functools.lru_cache(maxsize=REMEMBERED_TEXTS)
def _imports(text: bytes, package: str) -> list[str]:
    names = []
    for node in ast.walk(syntax_of(text)):
        with contextlib.suppress(ImportError):  # a relative import that leads out of its package
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [home, *(f"{home}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
                given = [str(x.value) for x in node.args[:1] if isinstance(x, ast.Constant)]
                names += [importlib.util.resolve_name(name, package) for name in given]
    return with_packages(names)


@contextlib.contextmanager
def pinned(sources: Sources) -> Iterator[None]:
    """Import and ship these texts, whatever happens to their files meanwhile."""
    added = sources.keys() - _PINNED.sources.keys()
    _PINNED.sources.update({name: sources[name] for name in added})
    if added and _PINNED not in sys.meta_path:
        sys.meta_path.insert(0, _PINNED)
    try:
        yield
    finally:
        for name in added:
            del _PINNED.sources[name]
        if not _PINNED.sources and _PINNED in sys.meta_path:
            sys.meta_path.remove(_PINNED)


class _PinnedFinder(importlib.abc.MetaPathFinder):
    def __init__(self) -> None:
        self.sources: Sources = {}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        source = self.sources.get(name)
        if source is None or not (source.text or Path(source.file).exists()):
            return None  # a folder without __init__.py is left to Python
        return importlib.util.spec_from_file_location(
            name, source.file, loader=_TextLoader(name, source)
        )


class _TextLoader(importlib.machinery.SourceFileLoader):
    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, source.file)
        self._text = source.text

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)


_PINNED = _PinnedFinder()
