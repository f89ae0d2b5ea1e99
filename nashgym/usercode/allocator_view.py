"""What a learner in the allocator's place sees, and how its action splits an item.

`nashgym/Allocator-v0` and a model that is played as a rule both use this, so that the two agree.
Saved models depend on it: a change is a new version of the id. It is plain NumPy over a batch,
which a tape can follow.
"""

import math
from collections.abc import Callable

import numpy as np

from nashgym.core.arrays import Floats

FEATURES = 9  # entries for each agent, after which comes the clock

_DECADES = 3.0  # from the unit, at which a logarithm is halfway to its end
_MOST_IN_UNITS = 1e300  # a ratio to the unit is clipped at this and at its inverse


def observation_size(agents: int) -> int:
    return FEATURES * agents + 1


class AllocatorView:
    """A batch of episodes as the allocator knows them. `predictions` is batch × agents."""

    def __init__(self, predictions: Floats, weights: Floats, items: int) -> None:
        batch, agents = predictions.shape
        entitlements = weights / weights.sum()
        self._predictions = predictions
        self._fair_shares = predictions * entitlements
        self._items = items
        self._totals = 0 * predictions
        self._seen = 0
        self._constants = [
            np.ones((batch, 1)) * _beside(entitlements, np.full(agents, 1 / agents)),
            _beside(predictions, (predictions / agents).sum(axis=1, keepdims=True)),
        ]

    def show(self, values: Floats, utilities: Floats) -> Floats:
        """Return the observations of the next items, and count them. Entries lie in [-1, 1].

        A rule is never shown an item that nobody values, so the clock counts only the others.
        """
        batch, agents = values.shape
        totals = self._totals + values
        features = [
            _beside(values, self._predictions / agents),
            _decades(values, self._predictions / agents),
            _beside(utilities, self._fair_shares),
            _decades(utilities, self._fair_shares),
            _beside(values, utilities),
            _beside(totals, self._predictions),
            _beside(utilities, self._totals / agents),
            *self._constants,
        ]
        clock = np.full((batch, 1), 2 * min(self._seen / self._items, 1) - 1.0)
        self._totals = totals
        self._seen += 1
        return np.concatenate([np.stack(features, axis=2).reshape(batch, -1), clock], axis=1)


def _beside(amount: Floats, other: Floats) -> Floats:
    """Return (amount − other)/(amount + other), which is 0 if both are 0."""
    both = amount + other
    return (amount - other) / np.where(both > 0, both, 1.0)


def _decades(amount: Floats, unit: Floats) -> Floats:
    """Return log₁₀(amount/unit), squashed into [-1, 1]. It tells small amounts apart."""
    logs: Floats = np.log10(np.clip(amount / unit, 1 / _MOST_IN_UNITS, _MOST_IN_UNITS))
    return logs / (abs(logs) + _DECADES)


def _geometric(actions: Floats) -> Floats:
    """Shares are in proportion to (2N)^action, so a leader can get nearly all, and none starves."""
    return _in_proportion(np.exp(math.log(2 * actions.shape[1]) * np.clip(actions, -1.0, 1.0)))


def _linear(actions: Floats) -> Floats:
    """Shares are in proportion to action + 1, or are equal if that is 0 for everyone."""
    claims = np.clip(actions, -1.0, 1.0) + 1
    return _in_proportion(claims + np.where(claims.sum(axis=1, keepdims=True) > 0, 0.0, 1.0))


def _in_proportion(claims: Floats) -> Floats:
    totals: Floats = claims.sum(axis=1, keepdims=True)
    return claims / totals


# Each turns actions into shares, both batch × agents.
SPLITS: dict[str, Callable[[Floats], Floats]] = {"log": _geometric, "linear": _linear}
DEFAULT_SPLIT = "log"
