"""Regret, envy and spending over time, against the hindsight optimum of each prefix."""

import numpy as np

from nashgym.core.errors import whole_number
from nashgym.game.measures import additive_envy, relative_regret, spending
from nashgym.numeric.solvers.batch import solve_batch, with_stand_in
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.objectives.base import Play
from nashgym.objectives.envy import best_bundles
from nashgym.results.curves import Curves
from nashgym.results.replay import Replay


def over_time(replay: Replay, points: int = 50) -> Curves:
    """The curves of a replay at up to `points` prefixes, evenly spaced on a log scale.

    Args:
        replay: what `replay` returned.
        points: the most prefixes to measure.
    """
    instance, budgets = replay.instance, budgets_of(replay.instance.weights)
    ends = np.geomspace(instance.items, 1, whole_number("points", points, 1))
    lengths = np.unique(ends.round().astype(np.int64))
    paid = spending(
        Play(instance.worth[None], replay.shares[None], replay.utilities[None], budgets)
    )
    rows = []
    for length in lengths:
        worth, shares = instance.worth[None, :length], replay.shares[None, :length]
        utilities = (worth * shares).sum(axis=1)
        padded, idle = with_stand_in(worth)
        optimal = solve_batch(padded, budgets).utilities
        relative = np.where(idle, 0, relative_regret(utilities, optimal))
        envy = additive_envy(best_bundles(Play(worth, shares, utilities, budgets)), utilities)
        spent = paid[None, :length].sum(axis=1)
        rows.append(
            np.vstack([relative * optimal / length, relative, envy / length, spent / length])
        )
    return Curves(lengths, *np.stack(rows, axis=1))
