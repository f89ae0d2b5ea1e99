"""The attack on a rule that gives out whole items learns its bids, and anneals plans on them.

The model only proposes. A plan counts once the rule has played it and `Search.evaluate` has scored
it, and where the rule picks another winner, that item's losers step back.
"""

import contextlib
import math

import numpy as np

from nashgym.adversaries.search.bids import Market
from nashgym.adversaries.search.plans import (
    LEAST_FINE,
    Auction,
    Plan,
    anneal_plan,
    values_of,
)
from nashgym.adversaries.search.probes import EVALUATIONS_A_FIT, Model, market_of, prizes_of
from nashgym.adversaries.search.runtime import Budget, Search, SearchOver, make_legal
from nashgym.adversaries.search.successive_halving import race
from nashgym.game.discontinuities import ROUNDING
from nashgym.game.game import Match, make_match

# The model is first learnt along random plans.
_FIRST_ROUNDS = 4  # enough for an error of a few percent
_FEWEST_ROUNDS = 2  # even so rough a model beats plain annealing
_RANDOM_PLANS = 8
_EVENNESS = 2.0  # of the agents' chances to win; some agents stay poor, as in a hard instance
_MOST_FOR_LEARNING = 0.25  # of the budget
_SECONDS_AN_EVALUATION = 2e-4  # of those that learning is charged

# Temperatures are in units of log ratio, over the number of items.
_HOT = 1.0  # here it is still open which agents stay poor
_WARM = (0.1, 0.5)  # no one reheating suits every game
_COOL = 0.03
_COLD = 0.01
_FROZEN = 0.003
_RISE = 30.0  # of the log of a fine, over an anneal in which the demand stays unmet

_FOR_THE_PILOT = 0.15  # of the first turn; it measures the speed, and learns where hard plans go
_SWEEPS_AN_ITEM = 400  # for each chain of a race; with fewer, one chain does better
_MOST_CHAINS = 32
_VALUES_A_CALL = 40_000  # in the sweeps of one call to the kernel, which takes a millisecond or two
_OVERHEAD = 16  # of one item, in values
_DRIFT_COST = 3  # a sweep takes this many times as long if every handicap changes with each item

# A plan that is too long to settle in its time starts from a shorter one, with each item repeated.
_SETTLED = 100  # sweeps for each item
_COPIES_OF_AN_ITEM = 4
_FEWEST_ITEMS = 8  # for each agent; with fewer, the shorter game is another kind of game
_FOR_THE_SHORTER = 0.3  # of the anneal

# Parts of a chain's turn. What is left after the two anneals is for making the plan work.
_FOR_THE_HOT_ANNEAL = 0.55
_FOR_THE_COOL_ANNEAL = 0.15
_LEARNING_END = 0.7
_LEAST_FOR_UPSETS = 0.05  # even if the turn is over, since a plan with an upset is worth little
_LEARNING_ROUNDS = 3
_ATTEMPTS = 8
_RESTART = 4  # in a turn this many times its longest, a new plan does better than a reheated one

# Margins are far above rounding, so that `verify` passes, and cost a ratio almost nothing.
_LEAST_MARGIN = 3e-4
_MARGIN_GROWTH = 3.0  # at an upset
_MARGIN_DECAY = 0.5  # at each turn, since the model improves

_WARM_UP_SIZE = 2, 8
_WARM_UP_BUDGET = Budget(evaluations=2 * EVALUATIONS_A_FIT)


def can_afford_learning(search: Search) -> bool:
    """Return whether the budget is large enough for a model of the rule to pay."""
    budget = search.budget
    evaluations = budget.evaluations or (budget.seconds or 0) / _SECONDS_AN_EVALUATION
    cost = _FEWEST_ROUNDS * (search.game.items + EVALUATIONS_A_FIT)
    return cost <= _MOST_FOR_LEARNING * evaluations


def warm_up_thresholds(match: Match) -> None:
    """Load the kernels and the solver of a planner, if the match may have one."""
    alike = make_match("pace", "non-extreme", *_WARM_UP_SIZE)
    if market_of(match) and (market := market_of(alike)):
        search = Search(alike, _WARM_UP_BUDGET, np.random.default_rng(0))
        planner = Planner(market)
        with contextlib.suppress(SearchOver):
            planner.model.learn(search, [_random_plan(market, search.rng)])
            planner.advance(search, 1.0)


class Planner:
    """A planner races chains of plans, which share its model and its margins."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.model = Model(market)
        self.margins = np.full(market.items, _LEAST_MARGIN)
        self.chains: list[_Chain] = []
        self.speed = math.inf  # sweeps of the whole plan that the whole budget would buy

    @property
    def score(self) -> float:
        return self.chains[0].score if self.chains else -math.inf

    @property
    def auction(self) -> Auction:
        return Auction(self.market, self.model.fit.bids, self.margins)

    def learn(self, search: Search) -> None:
        """Make a first model of the rule."""
        end = search.spent + _MOST_FOR_LEARNING
        for _ in range(_FIRST_ROUNDS):
            if search.spent < end:
                plans = [_random_plan(self.market, search.rng) for _ in range(_RANDOM_PLANS)]
                self.model.learn(search, plans)

    def advance(self, search: Search, end: float) -> None:
        """Race the best chain so far against as many new ones as there is time for."""
        search.method = "thresholds"
        if not self.chains:
            self.chains = [_Chain(self)]
            self.chains[0].advance(search, search.spent + _FOR_THE_PILOT * (end - search.spent))
        sweeps = self.speed * max(end - search.spent, 0) if self.speed < math.inf else 0
        count = int(min(sweeps / (_SWEEPS_AN_ITEM * self.market.items), _MOST_CHAINS))
        fresh = [_Chain(self) for _ in range(count - 1)]
        self.chains = race(search, self.chains[:1] + fresh, end)


class _Chain:
    """A chain keeps the plan that has scored best against the rule itself."""

    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self.plan: Plan | None = None
        self.fines = np.full(len(planner.market.budgets), 2 * LEAST_FINE)
        self.score = -math.inf
        self.longest = 0.0  # of its turns

    def advance(self, search: Search, end: float) -> None:
        planner = self.planner
        begin = search.spent
        turn = end - begin
        hot_end = begin + _FOR_THE_HOT_ANNEAL * turn
        if self.plan is None or turn > _RESTART * self.longest:
            plan = self._new_plan(search, planner.auction, hot_end)
        else:
            heat = search.rng.uniform(*_WARM), _COOL
            plan = self._anneal(search, planner.auction, self.plan, heat, hot_end)
        self.longest = max(self.longest, turn)
        for _ in range(_LEARNING_ROUNDS):
            if not planner.model.learn(search, [plan]):
                break
            if search.spent > begin + _LEARNING_END * turn:
                break
        least = max(planner.model.fit.error, _LEAST_MARGIN)
        planner.margins = np.maximum(planner.margins * _MARGIN_DECAY, min(least, 1.0))
        cool_end = search.spent + _FOR_THE_COOL_ANNEAL * turn
        plan = self._anneal(search, planner.auction, plan, (_COOL, _COLD), cool_end)
        # Wider margins may leave a demand unmet, and a plan that meets it again may be upset again.
        for left in range(_ATTEMPTS, 0, -1):
            time = max(end - search.spent, _LEAST_FOR_UPSETS * turn)
            frozen_end = search.spent + time / (left + 1)
            plan = self._anneal(search, planner.auction, plan, (_COLD, _FROZEN), frozen_end)
            upsets = self._widen_margins(search, plan, search.spent + time / 2)
            score = float(search.evaluate(values_of(planner.auction, plan)[None])[0])
            if score > self.score:
                self.plan = plan
                self.score = score
            if not upsets:
                break

    def _new_plan(self, search: Search, auction: Auction, end: float) -> Plan:
        market = auction.market
        items = market.items // _COPIES_OF_AN_ITEM
        speed = self.planner.speed * self.planner.market.items / market.items
        is_short = items < _FEWEST_ITEMS * len(market.budgets)
        has_time = speed < math.inf and speed * (end - search.spent) >= _SETTLED * market.items
        if is_short or has_time:
            plan = _random_plan(market, search.rng)
            return self._anneal(search, auction, plan, (_HOT, _COOL), end)
        part = items / market.items
        shorter = market._replace(items=items, least=market.least * part, most=market.most * part)
        shorter_end = search.spent + _FOR_THE_SHORTER * (end - search.spent)
        plan = self._new_plan(search, auction._replace(market=shorter), shorter_end)
        copies = np.arange(market.items) * items // market.items
        starts = plan.starts * market.items // items
        plan = Plan(plan.winners[copies], plan.values[copies], plan.heirs[copies], starts)
        return self._anneal(search, auction, plan, (_WARM[1], _COOL), end)

    def _anneal(
        self, search: Search, auction: Auction, start: Plan, heat: tuple[float, float], end: float
    ) -> Plan:
        """Return the best plan that met the demand, or the last if none did."""
        items = auction.market.items
        hot, cold = heat
        sweeps = max(1, _VALUES_A_CALL // (items * (len(self.fines) + _OVERHEAD)))
        whole_sweeps = sweeps * items / self.planner.market.items
        cost = math.ceil(whole_sweeps * (_DRIFT_COST if auction.bids.drifts else 1))
        plan = start.copy()
        best = start.copy()
        record = -math.inf
        begin = search.spent
        before = 0.0
        calls = 0
        for progress in search.until(end):
            search.evaluations += search.allowance(cost)
            record = anneal_plan(
                auction,
                plan,
                self.fines,
                best,
                record,
                temperature=hot * (cold / hot) ** progress / items,
                rise=_RISE * (progress - before),
                sweeps=sweeps,
                rng=search.rng,
            )
            before = progress
            calls += 1
        if calls and hot > _COOL:
            self.planner.speed = calls * whole_sweeps / (search.spent - begin)
        return best if record > -math.inf else plan

    def _widen_margins(self, search: Search, plan: Plan, end: float) -> int:
        """Widen margins until the rule picks the plan's winners, and return the upsets."""
        margins = self.planner.margins
        upsets = 0
        while (item := self._first_upset(search, plan)) is not None and margins[item] < 1:
            margins[item] = min(margins[item] * _MARGIN_GROWTH, 1.0)
            upsets += 1
            if search.spent >= end:
                break
        return upsets

    def _first_upset(self, search: Search, plan: Plan) -> int | None:
        """Return the first item that its winner loses, unless the constraint is to blame."""
        search.charge()
        planned = values_of(self.planner.auction, plan)
        values = planned[None].copy()
        if not make_legal(search.game, values, np.ones_like(values[:, 0]))[0]:
            return None
        shares = search.match.play(values, search.rng).shares
        prizes = prizes_of(self.planner.market, values[0], shares[0])
        is_upset = (prizes[np.arange(len(planned)), plan.winners] < 1 - ROUNDING) & planned.any(1)
        is_kept = np.isclose(values[0], planned, rtol=ROUNDING, atol=0).all(axis=1)
        upsets = np.flatnonzero(is_upset & np.logical_and.accumulate(is_kept))
        return int(upsets[0]) if len(upsets) else None


def _random_plan(market: Market, rng: np.random.Generator) -> Plan:
    items = market.items
    agents = len(market.budgets)
    highest = np.clip(market.most * agents / items, market.lowest, market.highest)
    return Plan(
        winners=rng.choice(agents, items, p=rng.dirichlet(np.full(agents, _EVENNESS))),
        values=market.lowest * (highest / market.lowest) ** rng.random(items),
        heirs=rng.integers(agents, size=items),
        starts=np.zeros(agents, dtype=np.int64),
    )
