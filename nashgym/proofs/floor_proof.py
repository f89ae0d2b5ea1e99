"""The exact check of a floor. It shares no code with the search that finds one.

For probabilities q, budgets B and any positive y, the inequality ln u ≤ ln y + u/y − 1 gives, for
every online allocator,

    max ln ratio ≥ Σ_ℓ q_ℓ Σ_i B_i ln(u*_ℓi / y_ℓi) + 1
                   − Σ_nodes max_i Σ_{ℓ ∋ node} q_ℓ B_i v_i / y_ℓi,

where u* is any feasible allocation in hindsight, and a node is a prefix that instances share.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from decimal import Decimal

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from nashgym.constraints.base import NUDGE, Constraint, Ruling
from nashgym.core.arrays import Floats
from nashgym.core.instance import Instance
from nashgym.game.lottery import MAX_PROVED_VALUES, Lottery, check_size
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import (
    ONE,
    ZERO,
    Rational,
    decimal_down,
    feasible,
    float_down,
    rationals,
    utilities_of,
)
from nashgym.numeric.solvers.batch import solve_batch
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.usercode.constraints import announced_by

_SLACK = 1e-9  # for probabilities and claims that were written as decimals
_BITS = 128  # far more than the digits that are reported
_DOWN = gmpy2.context(precision=_BITS, round=gmpy2.RoundDown)
_UP = gmpy2.context(precision=_BITS, round=gmpy2.RoundUp)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FloorProof:
    """The facts of a `FloorVerification`, which documents them."""

    lottery: Lottery
    lower_bound: Decimal
    legal: bool
    nudged: bool
    is_judged_in_floats: bool
    problems: list[str]

    @property
    def floor(self) -> float:
        return float_down(self.lower_bound)

    @property
    def passed(self) -> bool:
        return not self.problems


def prove_floor(lottery: Lottery, constraint: Constraint) -> FloorProof:
    """Check that a lottery is legal, and bound the floor that it proves from below."""
    check_size(len(lottery.values), lottery.agents, lottery.items, MAX_PROVED_VALUES, "check")
    told = lottery.predictions
    if told is None:
        told = np.full_like(
            lottery.utilities, announced_by(constraint, lottery.items, lottery.weights)
        )
    floats = [
        Instance(values, weights=lottery.weights, predictions=predictions)
        for values, predictions in zip(lottery.values, told, strict=True)
    ]
    optima = solve_batch(np.array(lottery.values), budgets_of(lottery.weights))
    instances = list(map(ExactInstance.of, floats))
    rulings = _rulings(constraint, instances, optima.utilities)
    is_judged_in_floats = any(ruling.in_floats for ruling in rulings)
    nudged = any(ruling.nudged for ruling in rulings)
    if nudged:
        instances, rulings = _exactly_legal(constraint, instances, rulings, optima.utilities)

    problems = _illegality(constraint, floats, rulings)
    if (told != told[0]).any():
        problems.append("The instances announce different predictions.")
    whole = math.fsum(lottery.probabilities)
    if abs(whole - 1) > _SLACK:
        problems.append(f"The probabilities sum to {whole:.12g}, not to 1.")
    lower_bound = decimal_down(max(_bound(lottery, instances, optima.shares), ONE))
    if lottery.floor > float_down(lower_bound) * (1 + _SLACK):
        problems.append(
            f"The stored floor, {lottery.floor:.10g}, is wrong: the lottery proves only "
            f"{lower_bound:g}."
        )
    return FloorProof(
        lottery=lottery,
        lower_bound=lower_bound,
        legal=all(ruling.legal for ruling in rulings),
        nudged=nudged,
        is_judged_in_floats=is_judged_in_floats,
        problems=problems,
    )


def _rulings(
    constraint: Constraint, instances: list[ExactInstance], optimal: Floats
) -> list[Ruling]:
    return list(map(constraint.rule_on, instances, map(rationals, optimal)))


def _exactly_legal(
    constraint: Constraint, instances: list[ExactInstance], rulings: list[Ruling], optimal: Floats
) -> tuple[list[ExactInstance], list[Ruling]]:
    """Return exactly legal neighbours of the instances, with their rulings.

    Mending each instance by itself parts their prefixes, so that is the last resort.
    """
    totals = (rulings[0].nudged or instances[0]).totals
    mended = [_with_totals(instance, totals) for instance in instances]
    if all(ruling.legal and not ruling.nudged for ruling in _rulings(constraint, mended, optimal)):
        return mended, [Ruling(True, "") for _ in mended]
    pairs = zip(instances, rulings, strict=True)
    return [ruling.nudged or instance for instance, ruling in pairs], rulings


def _illegality(constraint: Constraint, floats: list[Instance], rulings: list[Ruling]) -> list[str]:
    spec = constraint.spec
    for number, (instance, ruling) in enumerate(zip(floats, rulings, strict=True), 1):
        if not ruling.legal:
            return [f"Instance {number} is illegal under {spec}: {ruling.reason}."]
        if problem := constraint.misprediction(instance):
            return [f"No game of {spec} predicts instance {number} this badly: {problem}."]
    return []


def _bound(lottery: Lottery, instances: list[ExactInstance], optimal_shares: Floats) -> Rational:
    """Return the bound of this module's inequality, with logarithms rounded down and bids up."""
    budgets = instances[0].budgets
    chances = rationals(lottery.probabilities)
    whole = sum(chances)
    log_floor = mpfr(1)
    nodes: dict[tuple[object, ...], int] = {}
    bids: dict[int, dict[int, Rational]] = defaultdict(lambda: defaultdict(mpfr))
    for number, instance in enumerate(instances):
        stakes = [chances[number] / whole * budget for budget in budgets]
        duals = rationals(lottery.utilities[number])
        best = utilities_of(instance.worth, feasible(optimal_shares[number]))
        for stake, optimal, dual in zip(stakes, best, duals, strict=True):
            gain = mpq(_DOWN.log(mpfr(optimal / dual, 0, _DOWN)))
            log_floor = _DOWN.add(log_floor, mpfr(stake * gain, 0, _DOWN))
        rates = [stake / dual for stake, dual in zip(stakes, duals, strict=True)]
        node = -1  # the root
        for row in instance.worth:
            node = nodes.setdefault((node, *row), len(nodes))
            for agent, value in enumerate(row):
                if value:
                    bid = mpfr(rates[agent] * value, 0, _UP)
                    bids[node][agent] = _UP.add(bids[node][agent], bid)
    for by_agent in bids.values():
        log_floor = _DOWN.sub(log_floor, max(by_agent.values()))
    return mpq(_DOWN.exp(max(log_floor, mpfr(-1))))


def _with_totals(instance: ExactInstance, totals: list[Rational]) -> ExactInstance:
    """Cut off or top up each agent's values at the item that brings it within a nudge.

    That depends on no later item, so instances that shared a prefix still do.
    """
    left = list(totals)
    worth = []
    for row in instance.worth:
        row = [
            rest if value and abs(rest - value) <= NUDGE * total else value
            for value, rest, total in zip(row, left, totals, strict=True)
        ]
        left = [max(rest - value, ZERO) for rest, value in zip(left, row, strict=True)]
        worth.append(row)
    return replace(instance, worth=worth)
