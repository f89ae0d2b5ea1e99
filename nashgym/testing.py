"""Assertions for the test suite of a user's own allocator.

def test_my_rule():
    nashgym.testing.check_allocator(my_rule, max_ratio=3)
"""

import warnings
from pathlib import Path
from typing import Any

from nashgym.core.display import as_text
from nashgym.core.errors import require
from nashgym.disk.atomic import PathLike
from nashgym.results.scorecard import Scorecard
from nashgym.results.scorecard_folder import RECORD
from nashgym.studies.stress.run import stress
from nashgym.usercode.rules import AllocatorLike

__all__ = ["check_allocator", "check_cases", "check_soundness"]


def check_soundness(allocator: AllocatorLike, *, seconds: float = 3, **options: Any) -> None:
    """Fail on a fault, or a broken guarantee, on the probes. `options` go to `nashgym.stress`.

    Args:
        allocator: a spec, a function, a class or an object.
        seconds: roughly how long to take.
        options: more arguments of `stress`.
    """
    _assert_passed(stress(allocator, seconds=seconds, constraints=(), **options))


def check_allocator(allocator: AllocatorLike, *, seconds: float = 10, **options: Any) -> None:
    """Fail on whatever fails `nashgym.stress`, which takes the `options`, such as `max_ratio`.

    Args:
        allocator: a spec, a function, a class or an object.
        seconds: roughly how long to take.
        options: more arguments of `stress`.
    """
    _assert_passed(stress(allocator, seconds=seconds, **options))


def check_cases(allocator: AllocatorLike, *cases: PathLike, **options: Any) -> None:
    """Fail if a saved counterexample still is one. A folder stands for its JSON files.

    Args:
        allocator: a spec, a function, a class or an object.
        cases: files or folders that `stress` or `attack` wrote.
        options: more arguments of `stress`.
    """
    paths = [Path(case) for case in cases]
    files: list[Path] = []
    for path in paths:
        files += sorted(path.rglob("*.json")) if path.is_dir() else [path]
    files = [file for file in files if file.name != RECORD]
    require(files, f"there are no saved cases in {', '.join(map(str, paths)) or 'the arguments'}")
    _assert_passed(stress(allocator, cases=files, **options))


def _assert_passed(card: Scorecard) -> None:
    __tracebackhide__ = True
    if not card.passed:
        lines = [line for fault in card.faults for line in fault.lines()]
        raise AssertionError(as_text(lines or card.summary()))
    for note in card.notes:
        warnings.warn(f"{card.allocator} passed, but not every check ran. {note}", stacklevel=3)
