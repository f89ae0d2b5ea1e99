"""The errors that nashgym raises on purpose. Each message is one line that names the cause."""

import difflib
import importlib.util
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats

_LONGEST_COMPARED = 100  # characters; matching a longer name would be slow
_LEAST_LIKENESS = 0.5  # a little below difflib's default, since names are short
_MOST_SECONDS = 1e9  # the system's timers overflow not far above this


class NashgymError(Exception):
    """Base class of nashgym's own errors."""


class InputError(NashgymError, ValueError):
    """A file, spec, option or array cannot be used."""


class SolverError(NashgymError, ArithmeticError):
    """The hindsight optimum could not be certified."""


class UserCodeError(NashgymError):
    """A user's allocator, constraint or objective raised, hung, crashed or returned nonsense.

    Attributes:
        kind: what went wrong, such as "exception", "hang", "crash" or "not finite".
        role, spec: which part did it, such as "constraint" and "mine.py:small".
        item: the index of the item, from 0.
        values, predictions, weights: those of the episode, or None if none had begun.
        allocator: the spec of the allocator in that episode, if one played.
        trace: the user's own lines.
        suspects: the values and predictions of the other episodes in the same call.
    """

    def __init__(self, message: str, kind: str = "exception", item: int = 0) -> None:
        super().__init__(message)
        self.kind = kind
        self.item = item
        self.role = ""
        self.spec = ""
        self.trace = ""
        self.values: Floats | None = None
        self.predictions: Floats | None = None
        self.weights: Floats | None = None
        self.allocator: str | None = None
        self.suspects: list[tuple[Floats, Floats | None]] = []


class AllocatorError(UserCodeError):
    """The `UserCodeError` of an allocator."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended the work early. `result` is what had been found by then.

    Args:
        result: what the function would have returned, from the work so far.
    """

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return Interrupted, (self.result,)


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """Return the end of an error message: the nearest right name, or else all of them."""
    names = list(choices)
    typed = wrong.lower()[:_LONGEST_COMPARED]
    nearest = difflib.get_close_matches(typed, names, n=1, cutoff=_LEAST_LIKENESS)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there are none"


def brief(value: object, width: int = 60) -> str:
    """Return a user's value, quoted on one short line."""
    try:
        text = " ".join(repr(value).split())
    except ValueError:  # an integer with too many digits to print
        text = "a huge number"
    return text if len(text) <= width else text[: width - 1] + "…"


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def without_numpy(value: Any) -> Any:
    """Return an option with Python's numbers and lists in place of NumPy's numbers and arrays."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if type(value) is dict:
        return {key: without_numpy(entry) for key, entry in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(without_numpy, value))
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, refusing bools, fractions and anything below `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {brief(value)}")
    return int(value)


def check_seconds(seconds: Any, name: str = "seconds") -> float:
    """Return `seconds` as one of Python's own numbers, which JSON and the system's timers take."""
    is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
    require(
        is_number and 0 < seconds < _MOST_SECONDS,
        f"{name} must be a positive number below 1e9, not {brief(seconds)}",
    )
    return int(seconds) if isinstance(seconds, numbers.Integral) else float(seconds)


def require_extra(module: str, extra: str, purpose: str) -> None:
    require(
        importlib.util.find_spec(module),
        f"{purpose} needs the '{extra}' extra; in a checkout of nashgym, run: "
        f'pip install ".[{extra}]"',
    )
