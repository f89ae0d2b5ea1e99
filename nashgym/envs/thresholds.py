"""The values at which a rule's play changes, for the codings that play just beside them.

The questions are seeded, so an action means the same in every env of a match. It must also mean
the same in every release, while search may change. So the two share `game/discontinuities`, but
neither their settings nor their models of a bid: here a few numbers are fitted once, and search
refits tables along its plans. A scan is made once for a match, so here it can try every gap, and it
takes a value as the constraint leaves it, since that happens to an action's value too.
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
from nashgym.game.discontinuities import (
    ROUNDING,
    Scene,
    can_scan,
    common_jumps,
    find_jumps,
    first_items,
    has_one_winner,
    played_rows,
    scanned_shares,
)
from nashgym.game.episodes import Episodes
from nashgym.game.game import Game, Match
from nashgym.numeric.jit import kernel
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals

Answer = TypeVar("Answer")

MARGIN = 1e-4  # the part by which a value stays off a threshold, so that rounding cannot cross it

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
# Of the room. They are unrelated numbers, so that no tie passes for a step.
_SCENES = Scene(rivals=0.83, earlier=0.11), Scene(rivals=0.64, earlier=0.11)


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


def _first_room(game: Game) -> float:
    """Return the most that an agent may value the first item at."""
    return float(game.constraint.guard(1, game.items, game.weights).room.max())


def _span(game: Game) -> tuple[float, float]:
    """Return the least value to offer, and the most that leaves room for the later questions."""
    most = _first_room(game)
    least = least_value(game) or most * 10**-_DECADES_WITHOUT_A_LEAST
    if offers(game.constraint, "ranges"):
        total = game.constraint.ranges(game.items).totals[1]
        most = min(most, total / min(game.items, _DUELS_AN_EPISODE))
    return least, max(most, least)


@_asked_once
def _reserved_share(match: Match) -> float | None:
    """Return the share that an agent gets even if it loses, or None if items have no winner."""
    items, agents = match.game.shape
    _, most = _span(match.game)
    count = min(max(_FIRST_ITEMS, 2 * agents), items)
    _, shares = first_items(match, batch=_EPISODES, count=count, size=most)
    later = shares[count // 2 * _EPISODES :]  # at first, all bids may be infinite
    reserved = float(later.min())
    prizes = later - reserved
    return reserved if has_one_winner(prizes, prizes.sum(axis=1), ROUNDING) else None


def _play_duels(
    match: Match, bids: Bids, span: tuple[float, float], rng: np.random.Generator
) -> _Duels:
    """Offer items that one agent values, and a rival just above or below its threshold."""
    items, agents = match.game.shape
    episodes = Episodes(match, _EPISODES, rng)
    members = np.arange(_EPISODES)
    odds = rng.random((_EPISODES, agents))  # uneven, so that the utilities draw apart
    before = []
    for _ in range(min(items, _DUELS_AN_EPISODE)):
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
    values, shares = played_rows(episodes)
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
    if not can_scan(match.game):
        return np.zeros(0)
    first, second = (_jumps_as_parts(match, scene) for scene in _SCENES)
    # A jump that does not move with the largest value is the constraint's, or a tie of bids.
    return common_jumps(first, second, MARGIN)


def _jumps_as_parts(match: Match, of_room: Scene) -> Floats:
    """Return the parts of the rivals' value at which the scanned agent's share jumps."""
    room = _first_room(match.game)
    scene = Scene(rivals=of_room.rivals * room, earlier=of_room.earlier * room)

    def share_at(parts: Floats) -> Floats:
        shares, _ = scanned_shares(match, scene, scene.rivals * parts)
        return shares

    return find_jumps(share_at, _SCAN, _BISECTIONS)
