"""How long work tells its caller where it has got to."""

from collections.abc import Callable

# Called with the part that is done, from 0 to 1, and a short status.
Progress = Callable[[float, str], None]


def silent(done: float, status: str) -> None:
    """The default: say nothing."""


def part_of(progress: Progress, begin: float, end: float) -> Progress:
    """For a stage that takes the whole from `begin` to `end`."""
    return lambda done, status: progress(begin + done * (end - begin), status)
