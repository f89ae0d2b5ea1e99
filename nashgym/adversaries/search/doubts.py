"""The signs that a search has fallen well short of the worst case.

`experiments/doubts.py` measures how often each limit here is right, on games with records.
"""

import math
from collections.abc import Sequence

from nashgym.adversaries.search.gradient_ascent import GRADIENT_ASCENT
from nashgym.adversaries.search.islands import Standing
from nashgym.adversaries.search.runtime import Find, TracePoint
from nashgym.core.display import counted, ratio_text, size_text
from nashgym.game.game import Game

# One island needs about so many evaluations. They stop growing with the size, because a large game
# is searched by its structure.
_NEEDED_FOR_A_VALUE = 300
_MOST_NEEDED = 10_000
_MOST_NEEDED_WITH_A_GRADIENT = 4000

# These are parts of the best log ratio. Cooling alone gives less than this at the end.
_LATE = 0.75  # of the budget
_STEEP_RISE = 0.05
_DISAGREEMENT = 0.04
_NEGLIGIBLE = 1e-6  # in log ratio; near a ratio of 1, a part of the logarithm says nothing


def merged_trace(standings: Sequence[Standing[Find]]) -> list[TracePoint]:
    """Return each rise of the best of all islands, as if they had run side by side."""
    trace: list[TracePoint] = []
    for point in sorted(point for standing in standings for point in standing.logbook.trace):
        if not trace or point.log_ratio > trace[-1].log_ratio:
            trace.append(point)
    return trace


def doubts_of(game: Game, standings: Sequence[Standing[Find]]) -> list[str]:
    """Return a sentence for each sign that these islands missed much harder instances."""
    trace = merged_trace(standings)
    if not trace or trace[-1].log_ratio == math.inf:
        return []
    obstacles = (each for standing in standings for each in standing.logbook.obstacles)
    signs = [_too_few(game, standings), _still_rising(trace), _disagreement(standings)]
    return [*dict.fromkeys(obstacles), *filter(None, signs)]


def _too_few(game: Game, standings: Sequence[Standing[Find]]) -> str | None:
    has_gradient = any(GRADIENT_ASCENT in standing.logbook.methods for standing in standings)
    most = _MOST_NEEDED_WITH_A_GRADIENT if has_gradient else _MOST_NEEDED
    needed = min(_NEEDED_FOR_A_VALUE * game.agents * game.items, most)
    made = max(standing.evaluations for standing in standings)
    if made >= needed:
        return None
    each = " on one worker" if len(standings) > 1 else ""
    return (
        f"Search made {counted(made, 'evaluation')}{each}, and "
        f"{size_text(game.agents, game.items)} need {needed:,} or more."
    )


def _still_rising(trace: list[TracePoint]) -> str | None:
    best = trace[-1].log_ratio
    earlier = max((point.log_ratio for point in trace if point.spent <= _LATE), default=None)
    if earlier is None or best - earlier <= _STEEP_RISE * best + _NEGLIGIBLE:
        return None
    return (
        f"The best was still rising: it was {ratio_text(math.exp(earlier))} with "
        f"{1 - _LATE:.0%} of the budget left."
    )


def _disagreement(standings: Sequence[Standing[Find]]) -> str | None:
    ranked = sorted((standing.best for standing in standings if standing.finds), reverse=True)
    if len(ranked) < 2 or ranked[0] - ranked[1] <= _DISAGREEMENT * ranked[0] + _NEGLIGIBLE:
        return None
    return f"The workers disagree: the next best found {ratio_text(math.exp(ranked[1]))}."
