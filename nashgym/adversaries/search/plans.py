"""A plan is annealed on the model of an auction.

A plan names each item's winner and the winner's value. The losers' values follow from it, since
each lies just under its threshold. The plan also names each item's heir, to whom hindsight gives
it, so that the optimum is annealed with the instance and a step needs no solver.
"""

import math
from typing import NamedTuple

import numpy as np

from nashgym.adversaries.search.bids import Bids, Market, handicap, put_on, take_off
from nashgym.core.arrays import Floats, Ints
from nashgym.numeric.jit import inner_kernel, kernel

(
    _SCALE_VALUE, _SCALE_RUN, _EXTREME_VALUE, _SHIFT_VALUE, _NEW_WINNER, _SWAP_WINNERS,
    _COPY_ITEM, _SWAP_ITEMS, _MOVE_ITEM, _REPEAT_ITEM, _SWAP_AGENTS, _NEW_HEIR, _NEW_START,
) = range(13)  # fmt: skip
_ODDS = (3, 1, 1, 1, 1, 1, 2, 2, 3, 3, 1, 4, 1)
_WHEEL = np.repeat(np.arange(len(_ODDS)), _ODDS)
_FREE_MOVES = sum(_ODDS[:_NEW_HEIR])  # the last two matter only where a raised value has a cost
_DRAWS = 6  # the random numbers of one move
# A change of a log value is at most this, times a factor that is drawn between 1 and _FINEST.
_WIDEST = 2.0
_FINEST = 0.01

_STEPS_A_SWEEP = 16  # and then a pass over all heirs; together about as long as an evaluation

# The annealing may cross plans that miss the demand, but returns one only if it found no other.
# A shortfall of s, relative to the least total, costs (fine·s + _STIFFNESS·s²) / N. The ratio is
# logarithmic, so with the fine alone it would pay to give up one agent's demand entirely.
_STIFFNESS = 20.0
LEAST_FINE = 1.0  # few demands are worth less to the ratio
_FINE_DECAY = 0.3  # relative to its rise, so that each demand is met most of the time
_ROUNDING = 1e-12


class Plan(NamedTuple):
    winners: Ints
    values: Floats  # the winners'
    heirs: Ints
    starts: Ints  # for each agent; before this item, it values only what it wins or inherits

    def copy(self) -> "Plan":
        return Plan(self.winners.copy(), self.values.copy(), self.heirs.copy(), self.starts.copy())


class Auction(NamedTuple):
    """An auction is all that a plan is played on."""

    market: Market
    bids: Bids
    margins: Floats  # for each item, the part by which its losers stay under their thresholds


class _Ledger(NamedTuple):
    """The outcome of a plan has an entry for each agent, and then all the values."""

    won: Floats
    wins: Floats
    seen: Floats
    inherited: Floats
    handicaps: Floats
    values: Floats


@kernel
def values_of(auction: Auction, plan: Plan) -> Floats:
    """Return the instance that a plan stands for (items × agents)."""
    ledger = _new_ledger(auction.market)
    _play(auction, plan, ledger, True)
    return ledger.values


@kernel
def anneal_plan(
    auction: Auction,
    plan: Plan,
    fines: Floats,
    best: Plan,
    record: float,
    temperature: float,
    rise: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Advance `plan` in place, and return the highest log ratio of a plan that met the demand.

    A plan that beats `record` is copied to `best`. The logarithm of an agent's fine grows by `rise`
    in all, if its demand stays unmet.
    """
    market = auction.market
    ledger = _new_ledger(market)
    draws = np.empty(_DRAWS)
    trial = Plan(plan.winners.copy(), plan.values.copy(), plan.heirs.copy(), plan.starts.copy())
    is_free = market.most == np.inf and market.prize == 1
    moves = _FREE_MOVES if is_free else len(_WHEEL)
    # Then the ratio needs only two values of each item, and most steps are rejected on those.
    has_shortcut = is_free and not auction.bids.drifts
    for _ in range(sweeps):
        _play(auction, plan, ledger, True)
        _redraw_heirs(market, plan, ledger, temperature, rng)
        for i in range(len(fines)):
            change = rise if _shortfall(market, ledger, i) else -rise * _FINE_DECAY
            fines[i] = max(fines[i] * math.exp(change / sweeps), LEAST_FINE)
        score = _log_ratio(market, ledger) - _penalty(market, ledger, fines)
        for _ in range(_STEPS_A_SWEEP):
            _copy(plan, trial)
            for k in range(_DRAWS):
                draws[k] = rng.random()
            _move(market, trial, _WHEEL[int(rng.random() * moves)], draws)
            if _is_alike(plan, trial):
                continue
            needed = score - temperature * rng.standard_exponential()
            if has_shortcut:
                _play(auction, trial, ledger, False)
                if _log_ratio(market, ledger) < needed:
                    continue
            _play(auction, trial, ledger, True)
            penalty = _penalty(market, ledger, fines)
            fined = _log_ratio(market, ledger) - penalty
            if fined >= needed:
                score = fined
                _copy(trial, plan)
                if penalty == 0 and score > record:
                    record = score
                    _copy(plan, best)
    return record


@kernel
def _new_ledger(market: Market) -> _Ledger:
    agents = len(market.budgets)
    return _Ledger(
        won=np.zeros(agents),
        wins=np.zeros(agents),
        seen=np.zeros(agents),
        inherited=np.zeros(agents),
        handicaps=np.zeros(agents),
        values=np.zeros((market.items, agents)),
    )


@inner_kernel
def _play(auction: Auction, plan: Plan, ledger: _Ledger, in_full: bool) -> None:
    """Fill in the ledger. Unless `in_full`, it lacks the values and what each agent has seen."""
    market, bids, margins = auction
    won, wins, seen, inherited, handicaps, values = ledger
    agents = len(won)
    for i in range(agents):
        won[i] = wins[i] = seen[i] = inherited[i] = 0.0
        handicaps[i] = handicap(market, bids, 0.0, 0.0, 0.0, i, 0)
    for t in range(market.items):
        # An unsigned index spares the test for a negative one.
        winner = np.uint64(plan.winners[t])
        heir = np.uint64(plan.heirs[t])
        if bids.drifts:
            for i in range(agents):
                handicaps[i] = handicap(market, bids, won[i], wins[i], seen[i], i, t)
        winning = min(plan.values[t], market.most - seen[winner])
        if winning < market.lowest:
            for i in range(agents):
                values[t, i] = 0.0
            continue
        bid = take_off(bids, winning, handicaps[winner])
        bid = bid - margins[t] * market.highest if bids.additive else bid * (1 - margins[t])
        is_new = np.uint64(wins[winner] == 0)
        tilt = bids.tilts[is_new & np.uint64(wins[heir] == 0), np.uint64(heir > winner)]
        legacy = _raised(auction, put_on(bids, bid, tilt), handicaps[heir], seen[heir])
        legacy = winning if heir == winner else legacy
        inherited[heir] += legacy
        if in_full:
            # With the four tilted bids at hand, this loop is vectorised.
            lower = put_on(bids, bid, bids.tilts[0, 0])
            higher = put_on(bids, bid, bids.tilts[0, 1])
            new_lower = put_on(bids, bid, bids.tilts[is_new, 0])
            new_higher = put_on(bids, bid, bids.tilts[is_new, 1])
            for i in range(agents):
                old = higher if i > np.int64(winner) else lower
                new = new_higher if i > np.int64(winner) else new_lower
                value = _raised(auction, new if wins[i] == 0 else old, handicaps[i], seen[i])
                value = value if t >= plan.starts[i] else 0.0
                value = legacy if i == np.int64(heir) else value
                value = winning if i == np.int64(winner) else value
                values[t, i] = value
                seen[i] += value
        won[winner] += winning
        wins[winner] += 1
        handicaps[winner] = handicap(
            market, bids, won[winner], wins[winner], 0.0, plan.winners[t], t
        )


@inner_kernel
def _raised(auction: Auction, bid: float, handicap: float, seen: float) -> float:
    """Return the highest legal value with which an agent bids no more than `bid`."""
    market = auction.market
    value = min(min(put_on(auction.bids, bid, handicap), market.highest), market.most - seen)
    return value if value >= market.lowest else 0.0


@inner_kernel
def _welfare_term(market: Market, agent: int, utility: float) -> float:
    # A starved agent counts as having a little, so that it does not outweigh the demand.
    utility = max(utility, market.lowest * market.prize / 2)
    if market.power == 0:
        return market.budgets[agent] * math.log(utility)
    return market.budgets[agent] * utility**market.power


@inner_kernel
def _log_ratio(market: Market, ledger: _Ledger) -> float:
    optimal = 0.0
    own = 0.0
    for i in range(len(ledger.won)):
        total = max(ledger.seen[i], market.least)
        utility = market.prize * ledger.won[i] + market.reserved[i] * total
        own += _welfare_term(market, i, utility)
        optimal += _welfare_term(market, i, ledger.inherited[i])
    return optimal - own if market.power == 0 else math.log(optimal / own) / market.power


@inner_kernel
def _shortfall(market: Market, ledger: _Ledger, agent: int) -> float:
    if ledger.seen[agent] >= market.least * (1 - _ROUNDING):
        return 0.0
    return 1 - ledger.seen[agent] / market.least


@inner_kernel
def _penalty(market: Market, ledger: _Ledger, fines: Floats) -> float:
    penalty = 0.0
    for i in range(len(fines)):
        shortfall = _shortfall(market, ledger, i)
        penalty += (fines[i] + _STIFFNESS * shortfall) * shortfall
    return penalty / len(fines)


@kernel
def _redraw_heirs(
    market: Market, plan: Plan, ledger: _Ledger, temperature: float, rng: np.random.Generator
) -> None:
    """Offer each item to another heir, where that changes no value."""
    inherited = ledger.inherited
    agents = len(inherited)
    terms = np.empty(agents)
    for i in range(agents):
        terms[i] = _welfare_term(market, i, inherited[i])
    slope = 1.0 if market.power == 0 else 1 / (market.power * terms.sum())
    for t in range(market.items):
        old = plan.heirs[t]
        new = int(rng.random() * agents)
        is_raised = t >= plan.starts[old] or old == plan.winners[t]
        if new == old or ledger.values[t, new] == 0 or not is_raised:
            continue
        less = inherited[old] - ledger.values[t, old]
        more = inherited[new] + ledger.values[t, new]
        old_term = _welfare_term(market, old, less)
        new_term = _welfare_term(market, new, more)
        gain = slope * (old_term + new_term - terms[old] - terms[new])
        if gain > -temperature * rng.standard_exponential():
            plan.heirs[t] = new
            inherited[old], inherited[new] = less, more
            terms[old], terms[new] = old_term, new_term


@inner_kernel
def _move(market: Market, plan: Plan, move: int, draws: Floats) -> None:
    winners, values, heirs, starts = plan
    items = market.items
    t = int(draws[0] * items)
    distance = int(items ** draws[1])
    other = min(max(t + distance if draws[2] < 0.5 else t - distance, 0), items - 1)
    agent = int(draws[3] * len(starts))
    winner = winners[t]
    factor = math.exp((2 * draws[4] - 1) * _WIDEST * _FINEST ** draws[5])
    if move == _SCALE_VALUE:
        values[t] = _in_range(market, values[t] * factor)
    elif move == _SCALE_RUN:
        for s in range(min(t, other), max(t, other) + 1):
            if winners[s] == winner:
                values[s] = _in_range(market, values[s] * factor)
    elif move == _EXTREME_VALUE:
        values[t] = market.lowest if draws[4] < 0.5 else market.highest
    elif move == _SHIFT_VALUE:
        # The winner's next item makes up for it, so that all thresholds after that stay.
        for s in range(t + 1, items):
            if winners[s] == winner:
                both = values[t] + values[s]
                values[s] = _in_range(market, both - _in_range(market, values[t] * factor))
                values[t] = _in_range(market, both - values[s])
                break
    elif move == _NEW_WINNER:
        winners[t] = agent
    elif move == _SWAP_WINNERS:
        winners[t], winners[other] = winners[other], winner
    elif move == _COPY_ITEM:
        winners[t], values[t], heirs[t] = winners[other], values[other], heirs[other]
    elif move == _SWAP_ITEMS:
        _swap_items(plan, t, other)
    elif move in (_MOVE_ITEM, _REPEAT_ITEM):
        step = 1 if other > t else -1
        for s in range(t, other, step):
            _swap_items(plan, s, s + step)
        if move == _REPEAT_ITEM and other != t:
            s = other - step
            winners[other], values[other], heirs[other] = winners[s], values[s], heirs[s]
    elif move == _SWAP_AGENTS:
        for s in range(t, items):
            winners[s] = _swapped(winners[s], agent, winner)
            heirs[s] = _swapped(heirs[s], agent, winner)
    elif move == _NEW_HEIR:
        heirs[t] = agent
    else:
        starts[agent] = min(max(starts[agent] + other - t, 0), items)


@inner_kernel
def _in_range(market: Market, value: float) -> float:
    return min(max(value, market.lowest), market.highest)


@inner_kernel
def _swapped(agent: int, one: int, other: int) -> int:
    return one + other - agent if agent in (one, other) else agent


@inner_kernel
def _swap_items(plan: Plan, t: int, s: int) -> None:
    plan.winners[t], plan.winners[s] = plan.winners[s], plan.winners[t]
    plan.values[t], plan.values[s] = plan.values[s], plan.values[t]
    plan.heirs[t], plan.heirs[s] = plan.heirs[s], plan.heirs[t]


@inner_kernel
def _copy(source: Plan, target: Plan) -> None:
    for t in range(len(source.winners)):
        target.winners[t] = source.winners[t]
        target.values[t] = source.values[t]
        target.heirs[t] = source.heirs[t]
    for i in range(len(source.starts)):
        target.starts[i] = source.starts[i]


@inner_kernel
def _is_alike(plan: Plan, other: Plan) -> bool:
    changes = 0
    for t in range(len(plan.winners)):
        changes += plan.winners[t] != other.winners[t]
        changes += plan.values[t] != other.values[t]
        changes += plan.heirs[t] != other.heirs[t]
    for i in range(len(plan.starts)):
        changes += plan.starts[i] != other.starts[i]
    return changes == 0
