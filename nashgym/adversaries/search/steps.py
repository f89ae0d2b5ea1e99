"""The attack on a divisible rule whose shares jump at certain values, as when it rounds them.

Between two jumps the play is the same, so a hard instance has its values just beside them: low for
an agent whom the rule serves, and high for one whom hindsight does.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size
from nashgym.adversaries.search.structure import Chain
from nashgym.adversaries.search.successive_halving import race
from nashgym.core.arrays import Flags, Floats, Ints
from nashgym.game.discontinuities import (
    LEAST_JUMP,
    Scene,
    can_scan,
    common_jumps,
    find_jumps,
    scanned_shares,
)
from nashgym.game.game import Match
from nashgym.numeric.solvers.optimum import solve

_MARGIN = 1e-6  # of an edge; far above rounding, so that `verify` passes

# A scan lowers one agent's value for an item from just under its rivals', and watches its share.
_SCAN = np.geomspace(0.98, 1 / 300, 80)
_SUDDEN = 3  # times the change beside it
_BISECTIONS = 26  # from a gap of the scan to well within the margin
_MOST_EDGES = 12

# In parts of the prediction. A step shows in both scenes, and a jump that depends on the past does
# not. The numbers are not round, so that they meet no step themselves.
_SCENES = Scene(rivals=0.83, earlier=0.11), Scene(rivals=0.64, earlier=0.047)

_HEAT = 0.01  # in units of log ratio, over the number of agents
_LED_PARTS = (1 / 8, 1 / 4)  # of the items; annealing rarely finds so long a lead by itself
_FOR_THE_TRIAL = 0.25  # of the time for steps
_JUST_UNDER = 0.98  # a value this near an edge was meant to miss it, so snapping leaves it under

# A new value is most often just over an edge, where the rule overrates it most.
_OVER_CHANCE = 0.6
_UNDER_CHANCE = 0.2  # otherwise it is zero
_POSITIVE_CHANCE = 0.8  # that the agent to move values the item already
_FINEST = 0.02  # a change of a log value is at most 1, times a factor between 1 and this


class Steps(NamedTuple):
    """Shares jump at these values or, if `are_relative`, at these parts of an item's largest."""

    edges: Floats  # ascending
    are_relative: bool


def steps_of(match: Match) -> Steps | None:
    """Return the values at which the rule's shares jump whatever came before, if there are any."""
    match = match.announced()
    game = match.game
    if not can_scan(game):
        return None
    unit = min(float(game.predictions(1).min()), 1.0)
    one, other = (Scene(unit * scene.rivals, unit * scene.earlier) for scene in _SCENES)
    jumps = _jumps(match, one)
    if not len(jumps):
        return None
    others = _jumps(match, other)
    relative = common_jumps(jumps / one.rivals, others / other.rivals, _MARGIN)
    absolute = common_jumps(jumps, others, _MARGIN)
    if len(relative) > len(absolute):
        return Steps(relative, are_relative=True)
    return Steps(absolute, are_relative=False) if len(absolute) else None


def _jumps(match: Match, scene: Scene) -> Floats:
    """Return the values at which the scanned agent's share jumps."""
    share_at = partial(_legal_shares, match, scene)
    return find_jumps(share_at, scene.rivals * _SCAN, _BISECTIONS, suspects=_sudden_gaps)


def _sudden_gaps(shares: Floats) -> Ints:
    """Return the gaps that change far more than one beside them. A smooth rule has next to none."""
    changes = np.abs(np.diff(shares))
    beside = np.pad(changes, 1, mode="reflect")
    is_sudden = changes > np.maximum(_SUDDEN * np.minimum(beside[:-2], beside[2:]), LEAST_JUMP)
    return np.flatnonzero(is_sudden)[:_MOST_EDGES]


def _legal_shares(match: Match, scene: Scene, values: Floats) -> Floats:
    """Return the scanned agent's share at each value, or NaN if the constraint forbids that."""
    size = batch_size(match)
    batches = []
    for some in np.split(values, range(size, len(values), size)):
        shares, is_legal = scanned_shares(match, scene, some)
        batches.append(np.where(is_legal, shares, np.nan))
    return np.concatenate(batches)


def search_steps(search: Search, steps: Steps, end: float) -> bool:
    """Anneal the best find on the edges until `end`, or return False once that does not pay."""
    before = search.best
    values = search.finds[-1].values
    heat = _HEAT / search.game.agents
    starts = [values, _snapped(steps, values), _snapped_by_play(search, steps, values)]
    starts += [_with_a_leader(steps, values, part) for part in _LED_PARTS]
    chains = [Chain(search, Stairs(start, steps), heat) for start in starts]
    chains = race(search, chains, search.spent + _FOR_THE_TRIAL * (end - search.spent))
    if search.best <= before:
        return False
    race(search, chains, end)
    return True


@dataclass(frozen=True)
class Stairs:
    """Stairs are an instance whose changes put values beside a rule's steps."""

    instance: Floats
    steps: Steps
    name = "steps"

    def values(self, items: int, agents: int) -> Floats:
        return self.instance

    def varied(self, rng: np.random.Generator) -> "Stairs":
        values = self.instance.copy()
        move = _WHEEL[int(rng.random() * len(_WHEEL))]
        move(values, self.steps, rng)
        return Stairs(values, self.steps)


def _step_value(values: Floats, steps: Steps, rng: np.random.Generator) -> None:
    rows = _an_item(values, rng)
    _put_beside_an_edge(rows, rows[:, _an_agent(rows, rng), None], steps, rng)


def _step_agents(values: Floats, steps: Steps, rng: np.random.Generator) -> None:
    rows = _an_item(values, rng)
    first = _an_agent(rows, rng)
    block = rows[:, first : first + int(values.shape[1] ** rng.random())]
    was_zero = block == 0
    _put_beside_an_edge(rows, block, steps, rng)
    block[was_zero] = 0


def _step_run(values: Floats, steps: Steps, rng: np.random.Generator) -> None:
    rows = _a_run(values, rng)
    _put_beside_an_edge(rows, rows[:, _an_agent(rows, rng), None], steps, rng)


def _scale_item(values: Floats, steps: Steps, rng: np.random.Generator) -> None:
    _an_item(values, rng)[:] *= _a_factor(rng)


def _scale_run(values: Floats, steps: Steps, rng: np.random.Generator) -> None:
    _a_run(values, rng)[:] *= _a_factor(rng)


def _shift_to_next(values: Floats, steps: Steps, rng: np.random.Generator) -> None:
    """Move some of an item's size to the next or from it, which leaves later items alone."""
    item = int(rng.random() * (len(values) - 1))
    factor = _a_factor(rng)
    moved = (factor - 1) * values[item].max()
    following = values[item + 1].max()
    if following > max(moved, 0):
        values[item] *= factor
        values[item + 1] *= 1 - moved / following


def _new_leader(values: Floats, steps: Steps, rng: np.random.Generator) -> None:
    rows = _a_run(values, rng)
    # An agent that leads elsewhere is served already, so the rule passes it over at no loss.
    leader = int(_an_item(values, rng).argmax())
    agent = leader if rng.random() < 0.5 else int(rng.random() * values.shape[1])
    _lift(rows, agent, _an_edge(steps, rng), steps)


def _swap_values(values: Floats, steps: Steps, rng: np.random.Generator) -> None:
    row = _an_item(values, rng)[0]
    pair = rng.integers(len(row), size=2)
    row[pair] = row[pair[::-1]]


def _snap_run(values: Floats, steps: Steps, rng: np.random.Generator) -> None:
    rows = _a_run(values, rng)
    rows[:] = _snapped(steps, rows)


_ODDS = {
    _step_value: 4,
    _step_agents: 2,
    _step_run: 2,
    _scale_item: 1,
    _scale_run: 3,
    _shift_to_next: 1,
    _new_leader: 2,
    _swap_values: 1,
    _snap_run: 1,
}
_WHEEL = [move for move, odds in _ODDS.items() for _ in range(odds)]


def _an_item(values: Floats, rng: np.random.Generator) -> Floats:
    item = int(rng.random() * len(values))
    return values[item : item + 1]


def _a_run(values: Floats, rng: np.random.Generator) -> Floats:
    """Return a view of some items in a row. Short runs are common, and so are those to an end."""
    item = int(rng.random() * len(values))
    length = int(len(values) ** rng.random())
    if rng.random() < 0.5:
        return values[item : item + length]
    return values[max(item - length + 1, 0) : item + 1]


def _an_agent(rows: Floats, rng: np.random.Generator) -> int:
    valuing = np.flatnonzero(rows[0])
    if len(valuing) and rng.random() < _POSITIVE_CHANCE:
        return int(valuing[int(rng.random() * len(valuing))])
    return int(rng.random() * rows.shape[1])


def _an_edge(steps: Steps, rng: np.random.Generator) -> float:
    return float(steps.edges[int(rng.random() * len(steps.edges))])


def _a_factor(rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(-1, 1) * _FINEST ** rng.random()))


def _put_beside_an_edge(
    rows: Floats, block: Floats, steps: Steps, rng: np.random.Generator
) -> None:
    """Set a block of `rows` to one side of an edge, or to zero."""
    side = rng.random()
    value = 0.0
    if side < _OVER_CHANCE + _UNDER_CHANCE:
        value = _an_edge(steps, rng) * (1 + _MARGIN if side < _OVER_CHANCE else 1 - _MARGIN)
    units = _units(steps, rows)
    np.copyto(block, value * units, where=_is_movable(steps, block, units))


def _lift(rows: Floats, agent: int, edge: float, steps: Steps) -> None:
    """Lift one agent so far over the others that the best of them is just under an edge."""
    rows[:, agent] = 0
    rows[:, agent] = rows.max(axis=1) / edge * (1 + _MARGIN / 2)
    rows[:] = _snapped(steps, rows)


def _with_a_leader(steps: Steps, values: Floats, part: float) -> Floats:
    """Return `values` with the last item's leader lifted in the first `part` of the items."""
    led = values.copy()
    _lift(led[: math.ceil(part * len(led))], int(values[-1].argmax()), steps.edges[-1], steps)
    return led


def _snapped(steps: Steps, values: Floats) -> Floats:
    """Return `values`, each lowered to just beside an edge."""
    units = _units(steps, values)
    bounds = np.column_stack([steps.edges * _JUST_UNDER, steps.edges]).ravel()
    sides = np.outer(steps.edges, [1 - _MARGIN, 1 + _MARGIN]).ravel()
    snapped = np.append(0.0, sides)[np.searchsorted(bounds, values / units, side="right")] * units
    return np.where(_is_movable(steps, values, units), snapped, values)


def _snapped_by_play(search: Search, steps: Steps, values: Floats) -> Floats:
    """Return `values`, each at the top of its step if hindsight gains more by it than the rule.

    The others are at the bottom of theirs, so the play stays as it was.
    """
    search.charge()
    play = search.match.play(values[None].copy(), search.rng)
    hindsight = solve(search.game.instance(values))
    is_raised = hindsight.allocation * play.utilities > play.shares[0] * hindsight.utilities
    units = _units(steps, values)
    step = np.searchsorted(steps.edges, values / units, side="right")
    is_top = step == len(steps.edges)
    tops = np.append(steps.edges, 0.0)[step] * (1 - _MARGIN) * units
    bottoms = np.append(0.0, steps.edges)[step] * (1 + _MARGIN) * units
    moved = np.where(is_raised, np.where(is_top, values, tops), bottoms)
    return np.where(_is_movable(steps, values, units), moved, values)


def _units(steps: Steps, rows: Floats) -> Floats:
    """Return what the edges are parts of, for each item."""
    largest = rows.max(axis=1, keepdims=True)
    return np.where(steps.are_relative & (largest > 0), largest, 1.0)


def _is_movable(steps: Steps, block: Floats, units: Floats) -> Flags:
    """Return which values may change. Relative edges would move with an item's largest."""
    return (block < units) | (not steps.are_relative)
