"""Two detectors ask a rule where its play jumps: whether items have one winner, and at which steps.

They play the first items of legal episodes and read only the shares, so a user's rule is asked as a
built-in is. Search and the codings `winner` and `steps` both use them, each with its own settings.
Search may change its settings, but an action must mean the same in every release. So what is asked
here, and in which order, must stay as `tests/game/test_discontinuities.py` has it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Flags, Floats, Ints
from nashgym.game.episodes import Episodes
from nashgym.game.game import Game, Match

ROUNDING = 1e-9  # of a share
LEAST_JUMP = 1e-4  # of a share

_SEED = 0  # the questions have a generator of their own, so that asking changes no other draw
_SCANNED = 1  # the agent; it has a rival on each side, whichever way ties go


def first_items(match: Match, *, batch: int, count: int, size: float) -> tuple[Floats, Floats]:
    """Return the `played_rows` of `count` items with values between half of `size` and all."""
    rng = np.random.default_rng(_SEED)
    episodes = Episodes(match, batch, rng)
    for _ in range(count):
        episodes.step(rng.uniform(size / 2, size, episodes.totals.shape))
    return played_rows(episodes)


def played_rows(episodes: Episodes) -> tuple[Floats, Floats]:
    """Return the values and the shares so far, with a row for each item of each episode.

    The first items of all the episodes come first.
    """
    values, shares = (
        array[:, : episodes.played].transpose(1, 0, 2).reshape(-1, episodes.game.agents)
        for array in (episodes.values, episodes.shares)
    )
    return values, shares


def has_one_winner(prizes: Floats, whole: Floats | float, tolerance: float) -> bool:
    """Return whether one agent usually gets all of a row's prize, which is `whole`.

    Agents whose bids tie may share it, but only equally.
    """
    winners = (prizes > ROUNDING).sum(axis=1)
    is_even = np.abs(prizes.max(axis=1) * winners - whole) < tolerance
    return bool(is_even.all() and np.median(winners) == 1)


class Scene(NamedTuple):
    """A scan varies one agent's value for the second item, and watches its share of that item."""

    rivals: float  # the value of its two neighbours for that item
    earlier: float  # its own for the first item; among agents who are all alike, some steps cancel


def can_scan(game: Game) -> bool:
    """Return whether there is a rival, and a last item that a constraint is free to replace."""
    return game.agents >= 2 and game.items >= 3


def scanned_shares(match: Match, scene: Scene, values: Floats) -> tuple[Floats, Flags]:
    """Return the scanned agent's share at each value, and whether the constraint allowed it."""
    episodes = Episodes(match, len(values), np.random.default_rng(_SEED))
    item = np.zeros_like(episodes.totals)
    item[:, _SCANNED] = scene.earlier
    episodes.step(item)
    item[:, _SCANNED - 1 : _SCANNED + 2] = scene.rivals
    item[:, _SCANNED] = values
    episodes.step(item)
    return episodes.shares[:, 1, _SCANNED], episodes.values[:, 1, _SCANNED] == values


def _every_gap(shares: Floats) -> Ints:
    return np.arange(len(shares) - 1)


def find_jumps(
    share_at: Callable[[Floats], Floats],
    scan: Floats,
    bisections: int,
    suspects: Callable[[Floats], Ints] = _every_gap,
) -> Floats:
    """Return a point just above each jump of `share_at`, in rising order.

    `scan` falls, and `suspects` chooses among its gaps by the shares at its points. Each of those
    gaps is narrowed to the half that changes more, and is a jump if it still changes in the end.
    """
    shares = share_at(scan)
    gaps = suspects(shares)
    if not len(gaps):
        return np.empty(0)
    high, low = scan[gaps], scan[gaps + 1]
    above, below = shares[gaps], shares[gaps + 1]
    for _ in range(bisections):
        middle = (low + high) / 2
        share = share_at(middle)
        is_above = np.abs(share - above) < np.abs(share - below)
        high, above = np.where(is_above, (middle, share), (high, above))
        low, below = np.where(is_above, (low, below), (middle, share))
    return np.sort(high[np.abs(above - below) > LEAST_JUMP])


def common_jumps(jumps: Floats, others: Floats, tolerance: float) -> Floats:
    """Return those of `jumps` that another scene has too, within a relative `tolerance`."""
    return jumps[np.isclose(jumps[:, None], others, rtol=tolerance, atol=0).any(axis=1)]
