"""Training in rounds.

Policy gradient settles within seconds on whichever hard instance is nearest, and more noise only
blurs the zeros that better ones need. So training is cut into short rounds. A round starts afresh
or from the best policy, shaken, and cools its noise; a last one refines the best.
"""

from typing import Literal, NamedTuple

from nashgym.adversaries.learned.folder import Run

_LAST_ROUND_AT = 0.88
_FRESH_UNTIL = 0.25
_FRESH_EVERY = 5
# Where on the noise schedule successive rounds begin. Games differ in which suits them.
_BEGINNINGS = (0.0, 0.6, 0.4, 0.7)
_REFINING = (0.8, 1.3)
_WARM = (1.3, 1.7)


class Position(NamedTuple):
    round: int
    origin: Literal["fresh", "shaken", "best"]
    progress: float  # along the recipe's schedules; past 1 they go on falling


def position(run: Run, spent: float) -> Position:
    """Where training is, given the part of its budget that is spent."""
    if run.warm_start:
        return Position(0, "best", _along(_WARM, spent))
    length = run.recipe.round_length * run.agents * run.items * run.items
    if run.sizes:
        an_update = run.recipe.envs * len(run.allocators) * sum(items for _, items in run.sizes)
        length = run.recipe.round_length * an_update
    if not length:
        return Position(0, "fresh", spent)
    if spent >= _LAST_ROUND_AT:
        return Position(
            -1, "best", _along(_REFINING, (spent - _LAST_ROUND_AT) / (1 - _LAST_ROUND_AT))
        )
    number, part = divmod(run.steps / length, 1)
    if number == 0:  # a short budget must still see the noise fall
        part = max(part, spent / _LAST_ROUND_AT)
    fresh = spent < _FRESH_UNTIL or number % _FRESH_EVERY == 0
    beginning = _BEGINNINGS[int(number) % len(_BEGINNINGS)]
    return Position(int(number), "fresh" if fresh else "shaken", _along((beginning, 1), part))


def _along(span: tuple[float, float], part: float) -> float:
    return span[0] + (span[1] - span[0]) * min(part, 1)
