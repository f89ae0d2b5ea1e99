"""Regret, envy and spending over time, against the hindsight optimum of each prefix."""

from dataclasses import dataclass

import numpy as np

from nashgym.arrays import Floats, Ints
from nashgym.errors import whole_number
from nashgym.game.measures import additive_envy, relative_regret, spending
from nashgym.game.replay import Replay
from nashgym.objectives.base import Play
from nashgym.objectives.envy import best_bundles
from nashgym.offline.batch import solve_batch
from nashgym.offline.optimum import budgets_of
from nashgym.offline.prefix import with_stand_in


@dataclass(frozen=True, eq=False)
class Curves:
    """A row for each prefix and a column for each agent. Sums are divided by the prefix's length.

    Attributes:
        items: the length of each prefix.
        regret: how far utility falls short of that in the prefix's own optimum.
        relative_regret: that, as a fraction of the optimal utility.
        envy: additive: the value of the best bundle, by weight, less that of the agent's own.
        spending: paid at the pacing multipliers. Under `pace` it tends to weight / Σ weights.
    """

    items: Ints
    regret: Floats
    relative_regret: Floats
    envy: Floats
    spending: Floats


def over_time(replay: Replay, points: int = 50) -> Curves:
    """The curves of a replay at up to `points` prefixes, evenly spaced on a log scale."""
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
