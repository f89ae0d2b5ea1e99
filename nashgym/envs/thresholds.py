"""The values at which a rule's play changes, for the codings that play just beside them.

A rule is asked by playing the first items of legal episodes against it. Only its shares are read,
so a user's rule is asked as a built-in is. The questions are seeded, and so an action means the
same in every env of a match. It must also mean the same in every release, which is why these are
not the probes of search, which may change.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial, wraps
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.core.parts import offers
from nashgym.game.episodes import Episodes
from nashgym.game.game import Game, Match
from nashgym.numeric.jit import kernel
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals

Answer = TypeVar("Answer")

MARGIN = 1e-4  # the part by which a value stays off a threshold, so that rounding cannot cross it

_ROUNDING = 1e-9  # of a share
_DECADES_WITHOUT_A_LEAST = 3.0  # that values span where the constraint sets no least one

_EPISODES = 32
_FIRST_ITEMS = 16  # a rule that splits items has split one of so many, in one of the episodes
_DUELS_AN_EPISODE = 64
_ROUNDS = 4  # of duels, each of which shrinks the error of the bids about tenfold
_MISSES = (MARGIN / 2, 1.0)  # by which a rival misses its threshold, in logarithms
_USUAL = 0.99  # the part of the duels whose error the margin covers
_WIDEST_MARGIN = 0.3  # a wider one would cost more than the duels that it saves
_FIT_EVALUATIONS = 300  # for each form of bid; two parameters settle well within that

_SCAN = np.geomspace(0.98, 1 / 40, 48)  # of the largest value; actions tell few more steps apart
_BISECTIONS = 24  # which place a step far more finely than `MARGIN`
_LEAST_JUMP = 1e-4  # in a share
# Of the room. They are unrelated numbers, so that no tie passes for a step.
_HEAD_START = 0.11
_LARGEST_VALUES = (0.83, 0.64)


def _asked_once(ask: Callable[[Match], Answer]) -> Callable[[Match], Answer]:
    """Keep each match's answer for as long as its game lives, since a coding asks at each step."""
    answers: WeakKeyDictionary[Game, list[tuple[Rule, Answer]]] = WeakKeyDictionary()

    @wraps(ask)
    def remembered(match: Match) -> Answer:
        known = answers.setdefault(match.game, [])
        for rule, answer in known:
            if rule is match.allocator:
                return answer
        with seeded_globals(0):
            answer = ask(match)
        known.append((match.allocator, answer))
        return answer

    return remembered


def least_value(game: Game) -> float:
    """Return the least positive value that the constraint allows, or 0 if there is none."""
    has_ranges = offers(game.constraint, "ranges")
    return float(game.constraint.ranges(game.items).values[0]) if has_ranges else 0.0


class Bids(NamedTuple):
    """An agent bids B·v/(u + head_start)^slope or, if `additive`, B·v − slope·u.

    Its tally u is its utility, less the part `reserved` of its total value. B is its weight if
    `weighted`. The defaults are the bid of `pace`. A loser stays `margin` below its threshold.
    """

    slope: float = 1.0
    head_start: float = 0.0
    additive: bool = False
    weighted: bool = True
    reserved: float = 0.0
    margin: float = MARGIN


class Auction(NamedTuple):
    """What the `winner` coding knows of a match. `least` is the least value that it offers."""

    bids: Bids
    least: float


class _Duels(NamedTuple):
    """Each row has an item's values, and the utilities and totals before it."""

    values: Floats
    utilities: Floats
    totals: Floats
    winners: Ints


@_asked_once
def auction_of(match: Match) -> Auction:
    """Return the bids that explain the rule's winners best, or those of `pace` if it has none."""
    rng = np.random.default_rng(0)
    game = match.game
    least, most = _span(game)
    reserved = _reserved_share(match)
    bids = Bids()
    if reserved is None:
        return Auction(bids, least)
    rounds: list[_Duels] = []
    while True:
        rounds.append(_play_duels(match, bids, (least, most), rng))
        errors = _errors(bids, rounds[-1], game.weights)
        if errors.max() < MARGIN or len(rounds) > _ROUNDS:
            break
        duels = _Duels(*map(np.concatenate, zip(*rounds, strict=True)))
        bids = _fit(duels, game.weights, reserved, most)
    margin = min(MARGIN + float(np.quantile(errors, _USUAL)), _WIDEST_MARGIN)
    return Auction(bids._replace(margin=margin), least)


def gives_whole_items(match: Match) -> bool:
    """Return whether each item has one winner, apart from a share that all agents get."""
    return _reserved_share(match) is not None


def _span(game: Game) -> tuple[float, float]:
    """Return the least value to offer, and the most that leaves room for the later questions."""
    most = float(game.constraint.guard(1, game.items, game.weights).room.max())
    least = least_value(game) or most * 10**-_DECADES_WITHOUT_A_LEAST
    if offers(game.constraint, "ranges"):
        total = game.constraint.ranges(game.items).totals[1]
        most = min(most, total / min(game.items, _DUELS_AN_EPISODE))
    return least, max(most, least)


@_asked_once
def _reserved_share(match: Match) -> float | None:
    """Return the share that an agent gets even if it loses, or None if items have no winner."""
    items, agents = match.game.shape
    rng = np.random.default_rng(0)
    _, most = _span(match.game)
    count = min(max(_FIRST_ITEMS, 2 * agents), items)
    episodes = Episodes(match, _EPISODES, rng)
    for _ in range(count):
        episodes.step(rng.uniform(most / 2, most, episodes.totals.shape))
    shares = episodes.shares[:, count // 2 : count]  # at first, all bids may be infinite
    reserved = float(shares.min())
    prizes = shares - reserved
    winners = (prizes > _ROUNDING).sum(axis=2)
    # Agents whose bids tie may share the prize equally.
    is_even = np.abs(prizes.max(axis=2) * winners - prizes.sum(axis=2)) < _ROUNDING
    return reserved if is_even.all() and np.median(winners) == 1 else None


def _play_duels(
    match: Match, bids: Bids, span: tuple[float, float], rng: np.random.Generator
) -> _Duels:
    """Offer items that one agent values, and a rival just above or below its threshold."""
    items, agents = match.game.shape
    episodes = Episodes(match, _EPISODES, rng)
    members = np.arange(_EPISODES)
    odds = rng.random((_EPISODES, agents))  # uneven, so that the utilities draw apart
    before = []
    count = min(items, _DUELS_AN_EPISODE)
    for _ in range(count):
        first = (odds * rng.random(odds.shape)).argmax(axis=1)
        rivals = (first + rng.integers(1, agents, _EPISODES)) % agents
        offered = _log_uniform(span, rng)
        state = episodes.utilities.copy(), episodes.totals.copy()
        ties = thresholds(bids, first, offered, *state, match.game.weights)[members, rivals]
        misses = rng.choice([-1, 1], _EPISODES) * _log_uniform(_MISSES, rng)
        item = np.zeros(odds.shape)
        item[members, rivals] = np.clip(ties * np.exp(misses), *span)
        item[members, first] = offered
        before.append(state)
        episodes.step(item)
    values, shares = (
        array[:, :count].transpose(1, 0, 2).reshape(-1, agents)
        for array in (episodes.values, episodes.shares)
    )
    utilities, totals = map(np.concatenate, zip(*before, strict=True))
    return _Duels(values, utilities, totals, shares.argmax(axis=1))


def _log_uniform(span: tuple[float, float], rng: np.random.Generator) -> Floats:
    return np.exp(rng.uniform(np.log(span[0]), np.log(span[1]), _EPISODES))


def _errors(bids: Bids, duels: _Duels, weights: Floats) -> Floats:
    """Return, for each item, the most by which a loser was over its threshold, from 0 to 1."""
    won = np.arange(len(duels.winners)), duels.winners
    ties = thresholds(
        bids, duels.winners, duels.values[won], duels.utilities, duels.totals, weights
    )
    over = duels.values > ties
    over[won] = False
    errors = np.zeros_like(ties)
    errors[over] = 1 - ties[over] / duels.values[over]
    return np.asarray(errors.max(axis=1))


def _fit(duels: _Duels, weights: Floats, reserved: float, most: float) -> Bids:
    """Return the plainest bids that explain all the duels, or else those that err least."""
    from scipy.optimize import minimize  # slow to import, and `pace` never needs it

    def without_head_start(form: Bids, x: Floats) -> Bids:
        return form._replace(slope=abs(float(x[0])))

    def with_head_start(form: Bids, x: Floats) -> Bids:
        return form._replace(slope=abs(float(x[0])), head_start=most * float(x[1]) ** 2)

    def additive(form: Bids, x: Floats) -> Bids:
        return form._replace(slope=abs(float(x[0])), additive=True)

    def cost(make: Callable[[Floats], Bids], x: Floats) -> float:
        return float(_errors(make(x), duels, weights).sum())

    kinds = [(without_head_start, [1.0]), (with_head_start, [1.0, 1.0]), (additive, [0.5])]
    weightings = [True] if weights.min() == weights.max() else [True, False]
    tallies = dict.fromkeys([0.0, reserved])
    options = {"maxfev": _FIT_EVALUATIONS, "xatol": MARGIN / 100, "fatol": MARGIN / 100}
    best, lowest = Bids(), math.inf
    for (kind, start), weighted, part in itertools.product(kinds, weightings, tallies):
        make = partial(kind, Bids(weighted=weighted, reserved=part))
        found = minimize(partial(cost, make), start, method="Nelder-Mead", options=options)
        if found.fun < lowest:
            best, lowest = make(found.x), found.fun
        if lowest < MARGIN:
            break
    return best


@kernel
def thresholds(
    bids: Bids, winners: Ints, offered: Floats, utilities: Floats, totals: Floats, weights: Floats
) -> Floats:
    """Return the value at which each agent would bid as much as its row's winner does."""
    batch, agents = utilities.shape
    ties = np.empty((batch, agents))
    for b in range(batch):
        winner = winners[b]
        tallies = ties[b]
        for i in range(agents):
            tallies[i] = max(utilities[b, i] - bids.reserved * totals[b, i], 0.0) + bids.head_start
        own = tallies[winner]
        for i in range(agents):
            weight = weights[i] if bids.weighted else 1.0
            claim = offered[b] * (weights[winner] if bids.weighted else 1.0)
            if bids.additive:
                tie = max(claim + bids.slope * (tallies[i] - own), 0.0)
            elif own == 0 and bids.slope > 0:
                # An agent with nothing bids infinity, and loses only to an earlier such agent.
                tie = np.inf if tallies[i] > 0 or i > winner else 0.0
            elif bids.slope == 1:
                tie = claim * tallies[i] / own
            else:
                tie = claim * (tallies[i] / own) ** bids.slope
            ties[b, i] = tie / weight
    return ties


@_asked_once
def steps_of(match: Match) -> Floats:
    """Return the parts of an item's largest value at which a share jumps, in rising order."""
    items, agents = match.game.shape
    if agents == 1 or items <= 2:  # a constraint may replace the last item
        return np.zeros(0)
    first, second = (_jumps(match, largest) for largest in _LARGEST_VALUES)
    # A jump that does not move with the largest value is the constraint's, or a tie of bids.
    return np.sort(first[np.isclose(first[:, None], second, rtol=MARGIN, atol=0).any(axis=1)])


def _jumps(match: Match, largest: float) -> Floats:
    """Narrow each gap of the scan to the half that changes more, and keep those that still do."""
    high, low = _SCAN[:-1], _SCAN[1:]
    shares = _second_shares(match, largest, _SCAN)
    above, below = shares[:-1], shares[1:]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        share = _second_shares(match, largest, middle)
        is_lower = np.abs(share - above) < np.abs(share - below)
        high, above = np.where(is_lower, (middle, share), (high, above))
        low, below = np.where(is_lower, (low, below), (middle, share))
    return np.asarray(high[np.abs(above - below) > _LEAST_JUMP])


def _second_shares(match: Match, largest: float, parts: Floats) -> Floats:
    """Return the second agent's share of an item that it values at `parts` of its neighbours."""
    episodes = Episodes(match, len(parts), np.random.default_rng(0))
    room = episodes.guard.room.max()
    values = np.zeros_like(episodes.totals)
    values[:, 1] = _HEAD_START * room  # among agents who are all alike, some steps cancel
    episodes.step(values)
    values[:, :3] = largest * room
    values[:, 1] *= parts
    episodes.step(values)
    return episodes.shares[:, 1, 1]
