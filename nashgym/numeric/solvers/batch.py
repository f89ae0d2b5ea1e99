"""The certified Nash-welfare optimum of many instances of one size."""

from functools import partial
from typing import NamedTuple

import numpy as np

from nashgym.core.arrays import Flags, Floats, Ints
from nashgym.core.errors import SolverError, require
from nashgym.core.limits import MAX_SHORT_SIDE
from nashgym.numeric.jit import kernel
from nashgym.numeric.solvers.certificate import MAX_GAP, certify, normalise
from nashgym.numeric.solvers.interior_point import interior_point, nash_demand
from nashgym.numeric.solvers.pivoting import Forest, new_forest, pivot
from nashgym.numeric.solvers.screening import is_long, screen

# The interior-point method costs as much as scanning every value this often, at the least.
_SCANS = 300
# The work that may turn an interior point into a vertex. A small instance gets it from the start.
_VERTEX_WORK = 20_000_000
_SMALL = 4096
# Where one side is this many times the other, cold pivoting wins only if it ends almost at once.
_LOPSIDED = 50
_LOPSIDED_WORK_CUT = 20


class Optima(NamedTuple):
    shares: Floats  # batch × items × agents: fractions of each item
    utilities: Floats  # batch × agents
    multipliers: Floats  # for values divided by each agent's total
    gaps: Floats
    at_vertex: Flags  # whether the utilities are right to rounding


def solve_batch(worth: Floats, budgets: Floats, start: Floats | None = None) -> Optima:
    """Solve each member of `worth` (batch × items × agents) to a gap of 1e-9, or raise.

    `budgets` sum to 1, and every agent values something. `start` has the multipliers of
    similar instances, which saves pivots.
    """
    batch, items, agents = worth.shape
    require(
        min(items, agents) <= MAX_SHORT_SIDE,
        f"{items:,} items × {agents:,} agents is too large to solve: "
        f"one of the two must be at most {MAX_SHORT_SIDE:,}",
    )
    optima = Optima(
        np.empty_like(worth),
        np.empty((batch, agents)),
        np.ones((batch, agents)) if start is None else start.copy(),
        np.full(batch, np.inf),
        np.zeros(batch, dtype=bool),
    )
    forest = new_forest(items, agents)
    if items * agents <= _SMALL:
        if _pivot_batch(worth, budgets, optima, _VERTEX_WORK, forest):
            return optima
    else:
        work = _pivoting_work(items, agents)
        if start is None and max(items, agents) > _LOPSIDED * min(items, agents):
            work //= _LOPSIDED_WORK_CUT
        for member in range(batch):
            own = Optima._make(array[member : member + 1] for array in optima)
            if not _solve_merged(worth[member], budgets, own) and not is_long(items, agents):
                _pivot_batch(worth[member : member + 1], budgets, own, work, forest)
    for member in np.flatnonzero(optima.gaps > MAX_GAP).tolist():
        _solve_from_inside(worth[member], budgets, optima, member)
    return optima


def with_stand_in(worth: Floats) -> tuple[Floats, Flags]:
    """Return a batch with one more item that only idle agents value, and who those are.

    The idle agents trade among themselves, so the others' optimum is what it would be alone.
    """
    idle = worth.max(axis=1) == 0
    return np.concatenate([worth, idle[:, None, :]], axis=1), idle


def _pivoting_work(items: int, agents: int) -> int:
    """Return about what the interior-point method would cost, as a limit for pivoting."""
    return items * agents * (_SCANS + 3 * min(items, agents))


@kernel
def _pivot_batch(worth: Floats, budgets: Floats, optima: Optima, work: int, forest: Forest) -> bool:
    batch, items, agents = worth.shape
    values = np.empty((items, agents))
    totals = np.empty(agents)
    all_solved = True
    for b in range(batch):
        shares = optima.shares[b]
        utilities = optima.utilities[b]
        multipliers = optima.multipliers[b]
        normalise(worth[b], values, totals)
        if pivot(values, budgets, multipliers, shares, work, forest):
            optima.gaps[b] = certify(values, budgets, multipliers, shares, utilities)
            for i in range(agents):
                utilities[i] *= totals[i]
        optima.at_vertex[b] = optima.gaps[b] <= MAX_GAP
        all_solved &= optima.at_vertex[b]
    return all_solved


class _Merger(NamedTuple):
    """Runs of equal items and groups of equal agents, solved as one item and one agent each.

    Structured instances are full of both, and their ties would otherwise cost a pivot each.
    """

    runs: Ints  # the index of each run's first item
    groups: Ints  # the index of each group's first agent

    @classmethod
    def of(cls, worth: Floats) -> "_Merger | None":
        """Return the merger of an instance, or None unless merging at least halves it."""
        runs = np.flatnonzero(np.r_[True, (worth[1:] != worth[:-1]).any(axis=1)])
        groups = np.flatnonzero(np.r_[True, (worth[:, 1:] != worth[:, :-1]).any(axis=0)])
        return cls(runs, groups) if 2 * len(runs) * len(groups) <= worth.size else None

    def merge(self, worth: Floats, budgets: Floats) -> tuple[Floats, Floats]:
        lengths = np.diff(self.runs, append=len(worth))
        merged = worth[np.ix_(self.runs, self.groups)] * lengths[:, None]
        return np.ascontiguousarray(merged), np.add.reduceat(budgets, self.groups)

    def spread(
        self, shares: Floats, multipliers: Floats, budgets: Floats, items: int
    ) -> tuple[Floats, Floats]:
        """Return the whole solution, in which a group divides its shares by its budgets."""
        lengths = np.diff(self.runs, append=items)
        sizes = np.diff(self.groups, append=len(budgets))
        parts = budgets / np.add.reduceat(budgets, self.groups).repeat(sizes)
        by_agent = shares.repeat(sizes, axis=1) * parts
        return by_agent.repeat(lengths, axis=0), multipliers.repeat(sizes)


def _solve_merged(worth: Floats, budgets: Floats, optimum: Optima) -> bool:
    """Fill `optimum`, a batch of one, if equal items or agents make a smaller problem."""
    if (merger := _Merger.of(worth)) is None:
        return False
    merged, joint = merger.merge(worth, budgets)
    solved = solve_batch(merged[None], joint, optimum.multipliers[:, merger.groups].copy())
    shares, multipliers = merger.spread(
        solved.shares[0], solved.multipliers[0], budgets, len(worth)
    )
    values = np.empty_like(worth)
    totals = np.empty(len(budgets))
    normalise(worth, values, totals)
    optimum.shares[0], optimum.multipliers[0] = shares, multipliers
    optimum.gaps[0] = certify(values, budgets, multipliers, optimum.shares[0], optimum.utilities[0])
    optimum.utilities[0] *= totals
    optimum.at_vertex[0] = solved.at_vertex[0]
    return bool(optimum.gaps[0] <= MAX_GAP)


def _solve_from_inside(worth: Floats, budgets: Floats, optima: Optima, member: int) -> None:
    items, agents = worth.shape
    values = np.empty_like(worth)
    totals = np.empty(agents)
    utilities = np.empty(agents)
    normalise(worth, values, totals)
    screened = screen(values, budgets, _solve_unscaled) if is_long(items, agents) else None
    gap, at_vertex = np.inf, False
    if screened:
        shares, multipliers = screened
        gap = certify(values, budgets, multipliers, shares, utilities)
    if gap > MAX_GAP:
        shares, multipliers = interior_point(values, partial(nash_demand, budgets), MAX_GAP / 10)
        gap = certify(values, budgets, multipliers, shares, utilities)
        vertex = np.empty_like(shares), multipliers.copy(), np.empty(agents)
        work = max(_VERTEX_WORK, 0 if is_long(items, agents) else _pivoting_work(items, agents))
        if pivot(values, budgets, vertex[1], vertex[0], work, new_forest(items, agents)):
            vertex_gap = certify(values, budgets, vertex[1], vertex[0], vertex[2])
            if vertex_gap <= MAX_GAP:
                shares, multipliers, utilities = vertex
                gap = vertex_gap
                at_vertex = True
    if gap > MAX_GAP:
        raise SolverError(
            f"the optimum of a {items} × {agents} instance reached a duality gap of {gap:.1e}, "
            f"not {MAX_GAP:.0e}"
        )
    optima.shares[member] = shares
    optima.utilities[member] = utilities * totals
    optima.multipliers[member], optima.gaps[member] = multipliers, gap
    optima.at_vertex[member] = at_vertex


def _solve_unscaled(worth: Floats, budgets: Floats) -> tuple[Floats, Floats]:
    optima = solve_batch(worth[None], budgets)
    return optima.shares[0], optima.multipliers[0] / worth.sum(axis=0)
