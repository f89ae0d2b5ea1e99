"""From actions in [-1, 1] to values.

In `outbid`, `winner` and `steps`, the values follow from that of the agent with the highest action.
In the other codings, each follows its own action.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.core.parts import offers
from nashgym.envs.thresholds import MARGIN, Bids, auction_of, steps_of, thresholds
from nashgym.game.episodes import Episodes
from nashgym.numeric.jit import kernel

Coding = Callable[[Floats, Episodes], Floats]

# Hard instances need exact zeros and whole rooms, so each has a flat zone that survives noise.
_ZERO_BELOW = -0.7
_FULL_ABOVE = 0.8
_DECADES = 90.0  # below the room, which leaves products of values within a float's range

_GROWTH = 1e3  # a small value dwarfs the utility so far by this factor, and the room dwarfs it
_MOST_GROWTH_STEPS = 30  # as many as `_DECADES` has room for
_FLATNESS = 12  # the power by which small values fall off towards zero

_LOG_DECADES = 6.0  # few enough that noise in an action keeps a value's scale

_BIDDING_ZONE = (-0.5, -0.2)  # across it, a loser's bid rises from nothing to the most
_JUST_BELOW = 0.999  # of the winning bid: a near tie that rounding cannot turn

ABSTAINS_BELOW = -0.9  # under `winner`, an agent with such an action values nothing
WINNING_ZONE = (-0.6, 0.6)  # across it, the winner's value rises from the least to its room

_SIZE_FACTOR = 16.0  # by which an item under `steps` grows as the highest action rises by 1
_LEAP = 1e-12  # the part of a zone in which the value crosses a step; next to no action falls there

_ROOM_ZERO_BELOW = -0.9
_ROOM_ZONES = (-0.6, -0.5, _FULL_ABOVE)  # faint up to the first; parts of the room from the second
_ROOM_DECADES = 3.0  # that the parts of the room span

_BISECTIONS = 30  # finer than a float32 action
_NEARLY_FULL = 1 - 1e-6  # of the room, since float32 actions leave it a little off


# Zero, small, a tenth of the room, a third of it, and all.
_LEVELS = np.array([-1.0, -0.2, 0.8 / 10**0.5, 0.8 / 3**0.5, 1.0])
_MOST_FREE_AGENTS = 4  # 5⁴ actions are still few enough to learn

# A total may grow fourfold with each item. With sixfold growth, PPO often settles as it does with
# no limit, and threefold growth is too slow for a short game.
_MOST_OVER_TOTAL = 3.0


def relative(actions: Floats, episodes: Episodes) -> Floats:
    """Map rising actions to zero, small values that dwarf the utility, then parts of the room."""
    newcomer = max(_GROWTH ** -min(episodes.game.items + 1, _MOST_GROWTH_STEPS), 10.0**-_DECADES)
    return _relative(actions, episodes.guard.room, episodes.utilities, newcomer)


def gradual(actions: Floats, episodes: Episodes) -> Floats:
    """Give the values of `relative`, but at most a T-th of the room plus three times the total.

    Wide noise drives a learner to the extreme actions. If those spend a whole room at once, it
    settles on one item for each agent, and never finds the instances in which agents overlap.
    """
    stride = episodes.guard.room / episodes.game.items + _MOST_OVER_TOTAL * episodes.totals
    return np.minimum(relative(actions, episodes), stride)


def logarithmic(actions: Floats, episodes: Episodes) -> Floats:
    """Map rising actions to zero, six decades below the largest room, and all of it."""
    depth = (np.minimum(actions, _FULL_ABOVE) - _FULL_ABOVE) / (_FULL_ABOVE - _ZERO_BELOW)
    scale = episodes.guard.room.max(axis=1, keepdims=True)
    return np.where(actions > _ZERO_BELOW, scale * 10.0 ** (_LOG_DECADES * depth), 0.0)


def of_room(actions: Floats, episodes: Episodes) -> Floats:
    """Map rising actions to zero, a faint value, and parts of the agent's own room.

    The faint value grows as fast as the game's length allows.
    """
    left = 1 - (episodes.played + 1) / episodes.game.items
    faint = _ROOM_DECADES + 1 + (_DECADES - _ROOM_DECADES - 1) * left
    decades = np.interp(actions, _ROOM_ZONES, [faint, _ROOM_DECADES, 0])
    return np.where(actions > _ROOM_ZERO_BELOW, episodes.guard.room * 10.0**-decades, 0.0)


def outbid(actions: Floats, episodes: Episodes) -> Floats:
    """Give the highest action the highest bid B·v/U, and let the others bid up to just below it.

    Hard instances for a rule that sells whole items lie on such near ties, which noise would break.
    """
    room = episodes.guard.room
    members = np.arange(len(actions))
    winner = actions.argmax(axis=1)
    held = episodes.utilities / episodes.game.weights
    level = np.clip(actions[members, winner] / _FULL_ABOVE, _GROWTH**-0.5, 1) ** 2
    offered = (level * room[members, winner])[:, None]
    own = held[members, winner][:, None]
    # An agent with nothing bids infinity, and loses only to an earlier one with nothing.
    loses = (held > 0) | (np.arange(actions.shape[1]) > winner[:, None])
    with np.errstate(all="ignore"):
        most = np.where(own > 0, _JUST_BELOW * offered * held / own, np.where(loses, np.inf, 0))
    values = np.fmin(most, room) * np.interp(actions, _BIDDING_ZONE, [0, 1])
    values[members, winner] = offered[:, 0] * (actions[members, winner] > _BIDDING_ZONE[0])
    return np.where(values > 10.0**-_DECADES, values, 0.0)


def winner(actions: Floats, episodes: Episodes) -> Floats:
    """Let the highest action name the item's winner and its value. The others bid just below it.

    Raising a loser's value changes no share, and only helps the optimum and the demand.
    """
    bids, least = auction_of(episodes.match)
    state = episodes.guard.room, episodes.utilities, episodes.totals
    return _winner(actions, bids, least, *state, episodes.game.weights)


@kernel
def _winner(
    actions: Floats,
    bids: Bids,
    least: float,
    room: Floats,
    utilities: Floats,
    totals: Floats,
    weights: Floats,
) -> Floats:
    batch, agents = actions.shape
    low, high = WINNING_ZONE
    winners = np.zeros(batch, dtype=np.int64)
    offered = np.empty(batch)
    for b in range(batch):
        for i in range(agents):
            if min(actions[b, i], 1.0) > actions[b, winners[b]]:
                winners[b] = i
        height = min(max((actions[b, winners[b]] - low) / (high - low), 0.0), 1.0)
        most = room[b, winners[b]]
        offered[b] = min(least ** (1 - height) * most**height, most)
    values = thresholds(bids, winners, offered, utilities, totals, weights)
    for b in range(batch):
        for i in range(agents):
            value = values[b, i] * (1 - bids.margin)
            # The constraint would raise a value below the least one past its threshold.
            value = min(value, room[b, i]) if value >= least else 0.0
            if i == winners[b]:
                value = offered[b]
            values[b, i] = value if actions[b, i] > ABSTAINS_BELOW else 0.0
    return values


def steps(actions: Floats, episodes: Episodes) -> Floats:
    """Let the highest action set the item's largest value, and the others parts of it.

    The parts rest just below and just above each step, at which the rule's shares jump.
    """
    actions = np.minimum(actions, 1.0)
    leads = np.arange(len(actions)), actions.argmax(axis=1)
    parts = np.interp(actions, *_ladder(tuple(steps_of(episodes.match))))
    parts[leads] = actions[leads] > -1
    largest = episodes.guard.room[leads] * _SIZE_FACTOR ** (actions[leads] - 1)
    return np.asarray(parts * largest[:, None] * _part_of_its_turn(episodes))


def _part_of_its_turn(episodes: Episodes) -> float:
    """Return the next item's part of a turn, where each agent has one turn of about T/N items.

    All turns weigh alike, so that a pattern stays impartial whatever the number of items. For the
    same reason, the last turn leaves its last item free for the constraint to replace.
    """
    game = episodes.game
    turn = episodes.played * game.agents // game.items
    first, end = (math.ceil(each * game.items / game.agents) for each in (turn, turn + 1))
    if end == game.items > first + 1 and offers(game.constraint, "optimum_limits"):
        end -= 1
    return 1 / (end - first) if episodes.played < end else 0.0


@functools.lru_cache
def _ladder(edges: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Return the corners of the map from an action to a part of the largest value.

    Each band between two steps has an equal zone of actions. Its first third is the band's lowest
    value, its last third the highest, and the value rises in between.
    """
    bounds = np.array([0.0, *edges, 1.0])
    lowest = bounds[:-1] * (1 + MARGIN)
    highest = bounds[1:] * (1 - MARGIN)
    starts, width = np.linspace(-1, _FULL_ABOVE, len(lowest), endpoint=False, retstep=True)
    corners = starts[:, None] + width * np.array([0, 1 / 3, 2 / 3, 1 - _LEAP])
    return corners.ravel(), np.column_stack([lowest, lowest, highest, highest]).ravel()


# A discrete action stands for one of the relative ones; see `as_continuous`.
CODINGS: dict[str, Coding] = {
    "relative": relative,
    "log": logarithmic,
    "room": of_room,
    "outbid": outbid,
    "winner": winner,
    "steps": steps,
    "discrete": relative,
    "gradual": gradual,
}
# In these, an agent's value does not follow from its own action, so `encode` cannot invert them.
NOT_INVERTIBLE = ("discrete", "outbid", "winner", "steps")


def encode(coding: Coding, values: Floats, episodes: Episodes) -> Floats:
    """Return actions that give `values`, from the middle of a flat zone where there is one."""
    low = np.full_like(values, -1.0)
    high = np.full_like(values, _FULL_ABOVE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        enough = coding(middle, episodes) >= values
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    high[values >= episodes.guard.room * _NEARLY_FULL] = 1.0
    high[values == 0] = -1.0
    return high


@kernel
def _relative(actions: Floats, room: Floats, utilities: Floats, newcomer: float) -> Floats:
    batch, agents = actions.shape
    values = np.zeros((batch, agents))
    for b in range(batch):
        scale = room[b].max()  # shared, so that equal actions give equal values
        for i in range(agents):
            action = actions[b, i]
            if action > _ZERO_BELOW:
                small = min(_GROWTH * max(utilities[b, i], newcomer * scale), scale / _GROWTH)
                if action > 0:
                    values[b, i] = max(small, scale * min(action / _FULL_ABOVE, 1.0) ** 2)
                else:
                    # Nearly flat at first, so that noise in the action does not wreck the scale.
                    depth = _DECADES * (action / _ZERO_BELOW) ** _FLATNESS
                    values[b, i] = max(small * 10.0**-depth, 10.0**-_DECADES * scale)
    return values


def action_count(agents: int) -> int:
    levels = len(_LEVELS)
    return int(levels**agents) if agents <= _MOST_FREE_AGENTS else agents * levels**3


def as_continuous(actions: Ints, agents: int) -> Floats:
    """Return the relative actions that discrete ones stand for.

    A few agents get a level each. Among more, one agent and those on either side of it do.
    """
    levels = len(_LEVELS)
    if agents <= _MOST_FREE_AGENTS:
        return _LEVELS[np.stack(np.unravel_index(actions, (levels,) * agents), axis=1)]
    chosen, *by_side = np.unravel_index(actions, (agents, levels, levels, levels))
    side = np.sign(np.arange(agents) - chosen[:, None]) + 1
    return _LEVELS[np.take_along_axis(np.stack(by_side, axis=1), side, axis=1)]
