"""How long work tells its caller where it has got to, and hands over its best so far."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

# Called with the part that is done, from 0 to 1, and a short status.
Progress = Callable[[float, str], None]

# The most work, in seconds, that a search should lose if it is killed outright.
INTERIM_SECONDS = 30.0


def silent(done: float, status: str) -> None:
    """Report nothing, which is the default."""


def part_of(progress: Progress, begin: float, end: float) -> Progress:
    """Return the progress of a stage that takes the whole from `begin` to `end`."""
    return lambda done, status: progress(begin + done * (end - begin), status)


@dataclass
class SavingProgress:
    """This `Progress` also saves the best so far. `save` takes the text of a file."""

    report: Progress
    save: Callable[[str], None]
    saved_score: float = -math.inf

    def __call__(self, done: float, status: str) -> None:
        self.report(done, status)


def save_interim(progress: Progress, score: float, text: Callable[[], str]) -> None:
    """Save `text()`, if the caller wants that and has saved nothing with a higher score."""
    if isinstance(progress, SavingProgress) and score >= progress.saved_score:
        progress.save(text())
        progress.saved_score = score


class InterimTimer:
    """This timer tells a search when to hand over its best so far."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    def is_due(self) -> bool:
        """Return True once in every `INTERIM_SECONDS`."""
        if time.monotonic() < self._last + INTERIM_SECONDS:
            return False
        self._last = time.monotonic()
        return True
