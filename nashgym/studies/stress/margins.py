"""How far a search may fall short, and so which leads over a published rule can be trusted.

The figures are from `experiments/stress_strength.py`, and docs/evidence/stress.md has its table.
"""

import math

from nashgym.game.game import Game
from nashgym.studies.stress.hunt import NO_GRADIENT, Effort

# From each depth on, a search is trusted to reach this part of the log of the worst ratio.
REACH_BY_DEPTH = ((0.1, 0.2), (1.0, 0.2), (10.0, 0.55), (100.0, 0.75), (1000.0, 0.9))
LEAST_EVALUATIONS = 100  # fewer are hardly more than the starts, however small the game
# A step along a gradient moves every value, so it counts as this many evaluations for each agent.
_WORTH_OF_A_STEP = 1 / 8
_LEAST_GROWTH = 3  # of the time, since a little more would find the same


def depth_of(effort: Effort, game: Game) -> float:
    """Return the evaluations for each value of the game, by what they are worth."""
    depth = effort.evaluations / (game.agents * game.items)
    if effort.has_gradient:
        depth *= max(game.agents * _WORTH_OF_A_STEP, 1)
    return depth


def reach_of(effort: Effort, game: Game) -> float:
    """Return the part of the log ratio that the search is trusted to have reached, or 0."""
    if effort.doubts or effort.evaluations < LEAST_EVALUATIONS:
        return 0.0
    depth = depth_of(effort, game)
    return max((reach for least, reach in REACH_BY_DEPTH if depth >= least), default=0.0)


def is_clear_lead(own: float, rival: float, reach: float) -> bool:
    """Return whether the ratio `own` would still be below `rival` after the best search."""
    return reach > 0 and own < math.inf and math.log(own) < reach * math.log(rival)


def seconds_needed(own: float, rival: float, effort: Effort, game: Game) -> float | None:
    """Return how long a search must be for this lead to count, or None if none would do."""
    if NO_GRADIENT in effort.doubts:
        return None
    depth = depth_of(effort, game)
    for least, reach in REACH_BY_DEPTH:
        if is_clear_lead(own, rival, reach):
            # One that was deep enough, but in doubt, needs more time too.
            growth = max(least / depth, LEAST_EVALUATIONS / effort.evaluations, _LEAST_GROWTH)
            return effort.seconds * growth
    return None
