"""A model of a rule that gives out whole items, as an auction that is cheap to play.

Each agent has a handicap, which depends on tallies of its past. Its bid is its value over its
handicap or, in an additive auction, its value less its handicap. The highest bid wins. A loser's
threshold is the value at which it would bid as much as the winner.

An item shows only that each loser's value was under its threshold. With handicaps that are
piecewise linear in the logarithms of the tallies, each such duel is a linear inequality, and a
linear program finds the plainest handicaps that violate the duels least. SciPy is imported late,
because that is slow and most rules never need it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.numeric.jit import inner_kernel, kernel

# The tallies: the value won, the number of wins, the value won per item so far, the value of all
# items so far, the utility, and the value won plus an equal share of what is predicted to come.
WON, WINS, RATE, SEEN, UTILITY, PROSPECT = range(6)

# The leading bits of a positive float number 64 cells to each doubling, and need no logarithm.
_BITS_IN_A_CELL = 46
_CELL = 1 << _BITS_IN_A_CELL

_KNOTS = 48  # for each tally; a bend between two of them then errs by a few percent at most
_CLEARANCE = 1e-5  # by which the model should decide a duel; well above the solver's tolerance
_CLEARANCE_OF_EQUALS = 1e-2  # if all values are equal, the clearance alone sets the model's scale

# The costs of a unit of a coefficient, in units of a duel's violation. A slope that holds for all
# agents is nearly free. A bend, or a term for one agent, must explain more than noise would.
_COST_OF_A_SLOPE = 0.003
_COST_OF_A_BEND = 0.18
_COST_OF_AN_AGENT = 0.5
_COST_OF_A_TALLY = 0.2  # each one slows the annealing

_LARGEST_LOG = 100.0  # of a factor, so that a product of factors is still a float
_CLEAR_TILT = 0.1  # more than the other errors of a first fit
_USUAL = 0.99  # the part of the duels whose violation counts as the model's usual error


class Market(NamedTuple):
    """A market is what the game allows, and how the rule divides an item once it has a winner."""

    items: int
    budgets: Floats
    power: float  # the p of the p-mean welfare
    predictions: Floats
    lowest: float  # positive value
    highest: float
    least: float  # total of an agent
    most: float
    reserved: Floats  # each agent's share of every item, whoever wins
    prize: float  # the rest of the item


class Bids(NamedTuple):
    """The parts of a handicap are factors or, in an additive auction, terms."""

    additive: bool
    tallies: Ints
    drifts: bool  # whether a handicap also changes when its agent loses
    tables: Floats  # tallies × cells: each tally's part, at the start of each cell
    first_cell: int  # it stands for a tally of zero
    own: Floats  # each agent's part
    # The tie rule's part of a loser's threshold: by whether neither it nor the winner has won
    # before, and by whether it has the higher index.
    tilts: Floats


class Past(NamedTuple):
    """The tallies that are kept for each agent. The others follow from them."""

    won: Floats
    wins: Floats
    seen: Floats


# A duel sets a rival against an agent that won an item, or was meant to. `lost` is whether the
# rival got none of the prize.
_SIDE = np.dtype([("agent", int), ("value", float), *((name, float) for name in Past._fields)])
DUEL = np.dtype([("item", int), ("winner", _SIDE), ("rival", _SIDE), ("lost", bool)])


class Form(NamedTuple):
    """A form is a kind of auction, and the tallies that its handicaps depend on."""

    additive: bool
    tallies: tuple[int, ...]


class Fit(NamedTuple):
    form: Form
    bids: Bids
    cost: float  # of its violations and its coefficients; forms are compared by it
    error: float  # few duels are violated by more
    binding: np.ndarray  # the duels that hold the coefficients in place


@kernel
def thresholds_of(
    market: Market, bids: Bids, past: Past, item: int, winners: Ints, values: Floats
) -> Floats:
    """Return all thresholds (episodes × agents), if `winners` have these values for the item."""
    won, wins, seen = past
    found = np.empty(won.shape)
    for b, winner in enumerate(winners):
        for i in range(won.shape[1]):
            found[b, i] = handicap(market, bids, won[b, i], wins[b, i], seen[b, i], i, item)
        bid = take_off(bids, values[b], found[b, winner])
        for i in range(won.shape[1]):
            tilt = bids.tilts[int(wins[b, i] + wins[b, winner] == 0), int(i > winner)]
            found[b, i] = put_on(bids, put_on(bids, bid, tilt), found[b, i])
    return found


@inner_kernel
def handicap(
    market: Market, bids: Bids, won: float, wins: float, seen: float, agent: int, item: int
) -> float:
    total = bids.own[agent]
    end = (bids.tables.shape[1] - 1) * _CELL
    for k in range(len(bids.tallies)):
        tally = _tally(market, bids.tallies[k], won, wins, seen, agent, item)
        bits = np.float64(tally).view(np.int64) - bids.first_cell * _CELL
        bits = min(max(bits, 0), end - 1)
        cell = bits >> _BITS_IN_A_CELL
        start = bids.tables[k, cell]
        rise = bids.tables[k, cell + 1] - start
        total = put_on(bids, total, start + rise * ((bits & (_CELL - 1)) / _CELL))
    return total


@inner_kernel
def put_on(bids: Bids, bid: float, part: float) -> float:
    return bid + part if bids.additive else bid * part


@inner_kernel
def take_off(bids: Bids, value: float, part: float) -> float:
    return value - part if bids.additive else value / part


@inner_kernel
def _tally(
    market: Market, tally: int, won: float, wins: float, seen: float, agent: int, item: int
) -> float:
    if tally == WON:
        return won
    if tally == WINS:
        return wins
    if tally == RATE:
        return won / max(item, 1)
    if tally == SEEN:
        return seen
    if tally == UTILITY:
        return market.prize * won + market.reserved[agent] * seen
    return won + max(market.predictions[agent] - seen, 0.0) / len(market.budgets)


def fit_bids(market: Market, form: Form, duels: np.ndarray) -> Fit | None:
    """Return the best model of this form, or None if the solver fails."""
    from scipy import sparse
    from scipy.optimize import linprog

    splines = [_Spline.of(market, tally) for tally in form.tallies]
    winner, rival = (_features(market, splines, duels, side) for side in ("winner", "rival"))
    tilts = _tilt_features(market, duels)
    signs = np.where(duels["lost"], 1.0, -1.0)
    design = sparse.diags_array(signs) @ sparse.hstack([rival - winner, tilts])
    leads = signs * lead(market, form.additive, duels["winner"]["value"], duels["rival"]["value"])
    others = [_COST_OF_AN_AGENT] * len(market.budgets) + [_COST_OF_A_SLOPE] * (1 + tilts.shape[1])
    costs = sparse.block_diag([*[_Spline.costs()] * len(splines), sparse.diags_array(others)])
    clearance = _CLEARANCE if market.lowest < market.highest else _CLEARANCE_OF_EQUALS
    # This is the dual program, which has a row for each coefficient and not for each duel.
    solved = linprog(
        np.concatenate([leads - clearance, np.zeros(costs.shape[0])]),
        A_eq=sparse.vstack([design, costs]).T,
        b_eq=np.zeros(design.shape[1]),
        bounds=np.repeat([(0, 1), (-1, 1)], [len(duels), costs.shape[0]], axis=0),
        options={"presolve": False},
    )
    if not solved.success:
        return None
    coefficients = -solved.eqlin.marginals
    violations = -(leads + design @ coefficients)
    for column in (-2, -1):
        # Agents who have won nothing may bid infinity, and then the index decides at any values.
        outcomes = signs[tilts[:, column] > 0]
        if len(outcomes) and (outcomes * coefficients[column] > _CLEAR_TILT).all():
            coefficients[column] = _LARGEST_LOG * outcomes[0]
    forces = solved.x[: len(duels)]
    return Fit(
        form=form,
        bids=_tabulate(market, form, splines, coefficients),
        cost=_COST_OF_A_TALLY * len(splines) - solved.fun,
        error=max(float(np.quantile(violations, _USUAL)), 0.0),
        binding=duels[(forces > 0) & (forces < 1)],
    )


def lead(market: Market, additive: bool, values: Floats, others: Floats) -> Floats:
    """Return how far `values` are above `others`, in logarithms or in units of the highest."""
    return (values - others) / market.highest if additive else np.log(values / others)


class _Spline(NamedTuple):
    """A tally's part of a handicap has a level at each knot, a linear term and a jump at zero."""

    tally: int
    smallest: float
    largest: float

    @classmethod
    def of(cls, market: Market, tally: int) -> "_Spline":
        if tally == WINS:
            return cls(tally, 1.0, market.items)
        if tally == RATE:
            return cls(tally, market.lowest / market.items, market.highest)
        total = min(market.most, market.highest * market.items)
        return cls(tally, market.lowest * market.prize / 2, total + market.predictions.max())

    @staticmethod
    def costs() -> Floats:
        """Return the combinations of the coefficients that should be zero, each times its cost."""
        *levels, linear, jump = np.eye(_KNOTS + 2)
        slopes = np.array([levels[0], levels[1] - levels[0], linear, jump])
        return np.vstack([_COST_OF_A_BEND * np.diff(levels, 2, axis=0), _COST_OF_A_SLOPE * slopes])

    def basis(self, tallies: Floats) -> Any:
        """Return a sparse matrix that gives each tally's part from the coefficients."""
        from scipy import sparse

        inside = np.clip(tallies, self.smallest, self.largest)
        spacing = math.log(self.largest / self.smallest) / (_KNOTS - 1)
        place = np.log(inside / self.smallest) / spacing
        knot = np.minimum(place.astype(int), _KNOTS - 2)
        entries = np.concatenate(
            [1 + knot - place, place - knot, inside / self.largest, tallies == 0]
        )
        columns = np.concatenate(np.broadcast_arrays(knot, knot + 1, _KNOTS, _KNOTS + 1))
        rows = np.resize(np.arange(len(tallies)), len(entries))
        return sparse.csr_array((entries, (rows, columns)), shape=(len(tallies), _KNOTS + 2))


def _features(market: Market, splines: list[_Spline], duels: np.ndarray, side: str) -> Any:
    """Return a sparse matrix that gives one side's handicaps from the coefficients."""
    from scipy import sparse

    agents = duels[side]["agent"].copy()
    items = duels["item"].copy()
    past = Past(*(duels[side][name].copy() for name in Past._fields))
    blocks = [each.basis(_tallies_of(market, each.tally, past, agents, items)) for each in splines]
    identity = sparse.eye_array(len(market.budgets), format="csr")
    return sparse.hstack([*blocks, identity[agents], _log_weights(market)[agents, None]])


def _log_weights(market: Market) -> Floats:
    return np.asarray(np.log(market.budgets / market.budgets.max()))


def _tilt_features(market: Market, duels: np.ndarray) -> Floats:
    """Return a column for each entry of `Bids.tilts`."""
    winner, rival = duels["winner"], duels["rival"]
    are_new = winner["wins"] + rival["wins"] == 0
    columns = np.eye(4)[2 * are_new + (rival["agent"] > winner["agent"])]
    if market.lowest < market.highest:
        columns[:, :2] = 0  # a small change of value does all that a tie of finite bids could
    return np.asarray(columns)


def _tabulate(market: Market, form: Form, splines: list[_Spline], coefficients: Floats) -> Bids:
    def as_parts(terms: Floats) -> Floats:
        if form.additive:
            return terms * market.highest
        return np.exp(np.clip(terms, -_LARGEST_LOG, _LARGEST_LOG))

    smallest = min(spline.smallest for spline in splines)
    first_cell, starts = _cell_starts(smallest, max(spline.largest for spline in splines))
    ends = np.cumsum([_KNOTS + 2] * len(splines) + [len(market.budgets), 1])
    *levels, own, by_weight, tilts = np.split(coefficients, ends)
    tables = [spline.basis(starts) @ part for spline, part in zip(splines, levels, strict=True)]
    return Bids(
        additive=form.additive,
        tallies=np.array(form.tallies),
        drifts=not set(form.tallies) <= {WON, WINS},
        tables=as_parts(np.array(tables)),
        first_cell=first_cell,
        own=as_parts(own + by_weight * _log_weights(market)),
        tilts=as_parts(tilts.reshape(2, 2)),
    )


def _cell_starts(smallest: float, largest: float) -> tuple[int, Floats]:
    """Return the first cell of a table for this range, and the tally at which each cell starts."""
    first, last = np.array([smallest, largest]).view(np.int64) // _CELL
    cells = np.arange(first - 1, last + 2)
    starts = (cells * _CELL).view(np.float64)
    starts[0] = 0.0
    return int(cells[0]), starts


@kernel
def _tallies_of(market: Market, tally: int, past: Past, agents: Ints, items: Ints) -> Floats:
    """Return one tally for each entry of `past`, which is that of an agent before an item."""
    won, wins, seen = past
    found = np.empty(len(agents))
    for k in range(len(agents)):
        found[k] = _tally(market, tally, won[k], wins[k], seen[k], agents[k], items[k])
    return found
