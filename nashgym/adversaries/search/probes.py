"""A rule is asked for its thresholds by playing legal episodes that are full of near ties.

Only the shares are read, so the rule may keep any state, and is never copied. An episode stops
before its last item, where a constraint may refuse one that left an agent out.
"""

import math

import numpy as np

from nashgym.adversaries.search.bids import (
    DUEL,
    PROSPECT,
    RATE,
    SEEN,
    UTILITY,
    WINS,
    WON,
    Bids,
    Fit,
    Form,
    Market,
    Past,
    fit_bids,
    lead,
    thresholds_of,
)
from nashgym.adversaries.search.plans import Plan
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size
from nashgym.constraints.base import Ranges
from nashgym.core.arrays import Floats, Ints
from nashgym.core.parts import offers
from nashgym.game.discontinuities import ROUNDING, first_items, has_one_winner
from nashgym.game.episodes import Episodes
from nashgym.game.game import Match
from nashgym.numeric.solvers.optimum import budgets_of

# Whether a rule gives out whole items shows in the first items of a few episodes.
_FIRST_EPISODES = 4
_FIRST_ITEMS = (16, 64)  # within this range, two for each agent
# Where the constraint sets no limit, values stay within these factors of the prediction.
_LOWEST = 1e-4
_HIGHEST = 1e2

_ITEMS_A_ROUND = 600  # over all its episodes; a round then shrinks the error some five times
_FEWEST_EPISODES = 2
_DUELS_A_ROUND = 1200  # the closest, so that one round does not replace all earlier ones
_DUELS_KEPT = 2000  # a fit on so many takes some hundredths of a second
EVALUATIONS_A_FIT = 200  # about as long in a game of a few thousand values

# A rival misses its modelled threshold by anything in this range, so some misses are about as large
# as the model's error, whatever that is. The other losers keep clear.
_MISSES = (3e-4, 3.0)
_CLEAR_MISSES = (0.1, 1.0)
_OVERBIDS = 0.6  # of the probes; an item that is not probed is an underbid already
_EXTREME_DUELS = 0.1  # of the probes; the lowest value meets the highest, to show infinite bids
_RAREST_PROBES = 0.1  # of the items; a rival that wins leads its episode away from the plan
_LIKELY_RIVALS = 0.5  # the head start, in a draw from 0 to 1, of a threshold within the range

_TALLIES = [(WON,), (WON, WINS), (WON, RATE), (UTILITY,), (PROSPECT,), (WON, WINS, RATE, SEEN)]
_FORMS = [Form(additive, tallies) for tallies in _TALLIES for additive in (False, True)]
_EXACT_ENOUGH = 2e-3  # an error below this costs less than the noise of the annealing


def market_of(match: Match) -> Market | None:
    """Return what a plan must know of the match, or None if its play shows no whole items."""
    match = match.announced()
    game = match.game
    if min(game.shape) == 1:
        return None
    ranges = game.constraint.ranges(game.items) if offers(game.constraint, "ranges") else Ranges()
    least, most = ranges.totals
    predictions = game.predictions(1)[0]
    prediction = predictions.max()
    highest = min(ranges.values[1], most)
    if highest == math.inf:
        highest = max(prediction, ranges.values[0]) * _HIGHEST
    values, shares = first_items(
        match,
        batch=batch_size(match, _FIRST_EPISODES),
        count=min(int(np.clip(2 * game.agents, *_FIRST_ITEMS)), game.items - 1),
        size=min(highest, most / game.items),
    )
    reserved = np.where(values > 0, shares, 1.0).min(axis=0)
    prize = 1 - float(reserved.sum())
    if prize < ROUNDING:
        return None
    market = Market(
        items=game.items,
        budgets=budgets_of(game.weights),
        power=float(game.objective.power),
        predictions=predictions,
        lowest=float(ranges.values[0] or min(highest, least or prediction) * _LOWEST),
        highest=float(highest),
        least=float(least),
        most=float(most),
        reserved=reserved,
        prize=prize,
    )
    later = prizes_of(market, values, shares)[len(values) // 2 :]  # at first, bids may be infinite
    return market if has_one_winner(later, whole=1.0, tolerance=ROUNDING / prize) else None


def prizes_of(market: Market, values: Floats, shares: Floats) -> Floats:
    """Return the part of each item's prize that each agent won."""
    prizes = (shares - market.reserved) / market.prize
    return np.where((values > 0) & (prizes > ROUNDING), prizes, 0.0)


class Model:
    """A model is what has been learnt of a rule's bids. At first the highest value wins."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.duels = np.empty(0, DUEL)
        self.rounds = 0
        bids = Bids(
            additive=False,
            tallies=np.array([WON]),
            drifts=False,
            tables=np.ones((1, 2)),
            first_cell=0,
            own=np.ones(len(market.budgets)),
            tilts=np.ones((2, 2)),
        )
        self.fit = Fit(_FORMS[0], bids, cost=math.inf, error=0.0, binding=self.duels)

    def learn(self, search: Search, plans: list[Plan]) -> bool:
        """Probe the rule along these plans, and return whether it surprised the model."""
        fresh, gaps = self._probe(search, plans)
        fresh = fresh[np.argsort(gaps, kind="stable")[:_DUELS_A_ROUND]]
        self.duels = np.concatenate([fresh, self.duels])[:_DUELS_KEPT]
        # Where all values are equal, a gap says nothing of the error.
        tolerance = _EXACT_ENOUGH if self.market.lowest < self.market.highest else 0.0
        if (gaps > -tolerance).all():
            return False
        self._refit(search)
        return True

    def _refit(self, search: Search) -> None:
        self.rounds += 1
        duels = np.concatenate([self.duels, self.fit.binding])
        # Other forms are tried ever more rarely, since a rule may have none that fits.
        others = _FORMS if self.rounds > 1 and self.rounds.bit_count() == 1 else []
        lowest = math.inf
        for form in dict.fromkeys([self.fit.form, *others]):
            search.evaluations += search.allowance(EVALUATIONS_A_FIT)
            fit = fit_bids(self.market, form, duels)
            if fit and fit.cost < lowest:
                self.fit = fit
                lowest = fit.cost
                if fit.error < _EXACT_ENOUGH / 2 and form.tallies != _TALLIES[-1]:
                    break

    def _probe(self, search: Search, plans: list[Plan]) -> tuple[np.ndarray, Floats]:
        """Return the closest duels of some episodes, and by how much the model had each right."""
        items, agents = search.game.shape
        count = max(_ITEMS_A_ROUND // items, _FEWEST_EPISODES)
        followed = [plans[episode % len(plans)] for episode in range(count)]
        winners = np.column_stack([plan.winners for plan in followed])
        winning = np.column_stack([plan.values for plan in followed])
        rates = np.geomspace(1, _RAREST_PROBES, count)
        episodes = Episodes(search.match.announced(), count, search.rng)
        past = Past(*np.zeros((len(Past._fields), count, agents)))
        found = []
        for item in range(items - 1):
            search.charge()
            is_probed = search.rng.random(count) < rates
            episodes.step(
                self._near_ties(past, item, winners[item], winning[item], is_probed, search.rng)
            )
            values = episodes.values[:, item]
            prizes = prizes_of(self.market, values, episodes.shares[:, item])
            found.append(self._duels(past, item, values, prizes, prizes.argmax(axis=1), lost=True))
            found.append(self._duels(past, item, values, prizes, winners[item], lost=False))
            past = Past(past.won + prizes * values, past.wins + prizes, past.seen + values)
        duels, gaps = zip(*found, strict=True)
        return np.concatenate(duels), np.concatenate(gaps)

    def _near_ties(
        self,
        past: Past,
        item: int,
        winners: Ints,
        winning: Floats,
        is_probed: np.ndarray,
        rng: np.random.Generator,
    ) -> Floats:
        """Return an item for each episode, in which one rival is near its modelled threshold."""
        market, bids = self.market, self.fit.bids
        thresholds = thresholds_of(market, bids, past, item, winners, winning)
        count = len(thresholds)
        episodes = np.arange(count)
        in_range = (thresholds > market.lowest) & (thresholds < market.highest)
        claims = rng.random(thresholds.shape) + _LIKELY_RIVALS * in_range
        claims[episodes, winners] = -1
        rivals = episodes, claims.argmax(axis=1)
        misses = -_log_uniform(rng, _CLEAR_MISSES, thresholds.shape)
        signs = np.where(is_probed & (rng.random(count) < _OVERBIDS), 1, -1)
        misses[rivals] = signs * _log_uniform(rng, _MISSES, (count,))
        if bids.additive:
            values = thresholds + misses * market.highest
        else:
            values = thresholds * np.exp(misses)
        values = np.where(values >= market.lowest, np.minimum(values, market.highest), 0.0)
        is_extreme = is_probed & (rng.random(count) < _EXTREME_DUELS)
        least = np.where(is_extreme, market.highest, is_probed * market.lowest)
        values[rivals] = np.maximum(values[rivals], least)
        values[episodes, winners] = np.where(is_extreme, market.lowest, winning)
        return values

    def _duels(
        self, past: Past, item: int, values: Floats, prizes: Floats, winners: Ints, lost: bool
    ) -> tuple[np.ndarray, Floats]:
        """Return each episode's closest duel with a rival that lost, or did not, and its gap."""
        episodes = np.arange(len(values))
        winning = values[episodes, winners]
        thresholds = thresholds_of(self.market, self.fit.bids, past, item, winners, winning)
        with np.errstate(all="ignore"):
            gaps = lead(self.market, self.fit.bids.additive, thresholds, values)
        is_rival = (values > 0) & (winning > 0)[:, None] & ((prizes == 0) == lost)
        is_rival[episodes, winners] = False
        gaps = np.where(is_rival, gaps if lost else -gaps, np.inf)
        rivals = gaps.argmin(axis=1)
        duels = np.empty(len(values), DUEL)
        duels["item"] = item
        duels["lost"] = lost
        for side, agents in (("winner", winners), ("rival", rivals)):
            duels[side]["agent"] = agents
            for name, array in {"value": values, **past._asdict()}.items():
                duels[side][name] = array[episodes, agents]
        exists = is_rival[episodes, rivals]
        return duels[exists], gaps[episodes, rivals][exists]


def _log_uniform(
    rng: np.random.Generator, bounds: tuple[float, float], shape: tuple[int, ...]
) -> Floats:
    low, high = bounds
    return np.asarray(low * (high / low) ** rng.random(shape))
