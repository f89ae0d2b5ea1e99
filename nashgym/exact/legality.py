"""Whether an instance meets a constraint, decided exactly."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import singledispatch

from gmpy2 import mpq

from nashgym.constraints.balanced import Balanced
from nashgym.constraints.base import Constraint
from nashgym.constraints.free import Free
from nashgym.constraints.impartial import Impartial
from nashgym.constraints.non_extreme import NonExtreme
from nashgym.constraints.predicted import Predicted
from nashgym.display import short_form
from nashgym.errors import InputError
from nashgym.exact.agreement import ExactInstance
from nashgym.exact.equilibrium import equilibrium
from nashgym.exact.numbers import ONE, ZERO, Rational, Row, approximately, rationals, utilities_of
from nashgym.instance import Instance
from nashgym.offline.optimum import solve

# How far, relatively, an instance may be moved to meet an equality that floats cannot.
NUDGE = mpq(1, 10**12)


@dataclass(frozen=True)
class Ruling:
    """`nudged` is an exactly legal neighbour, when the instance misses an equality by rounding."""

    legal: bool
    reason: str
    nudged: ExactInstance | None = None


@singledispatch
def rule_on(constraint: Constraint, instance: ExactInstance, optimal: Row) -> Ruling:
    """`optimal` has the utilities of a float optimum, as a starting point."""
    raise InputError(f"there is no exact check for the constraint {constraint.spec}")


def legal_neighbour(constraint: Constraint, instance: Instance) -> ExactInstance:
    """The instance that a proof would be about."""
    exact = ExactInstance.of(instance)
    return rule_on(constraint, exact, rationals(solve(instance).utilities)).nudged or exact


def is_legal_as_printed(constraint: Constraint, instance: Instance) -> bool:
    """Whether the digits of its LaTeX table meet the constraint exactly."""
    printed = [
        [mpq(Fraction(short_form(value))) for value in row] for row in instance.worth.tolist()
    ]
    exact = replace(ExactInstance.of(instance, as_written=True), worth=printed)
    ruling = rule_on(constraint, exact, rationals(solve(instance).utilities))
    return ruling.legal and ruling.nudged is None


@rule_on.register
def _free(constraint: Free, instance: ExactInstance, optimal: Row) -> Ruling:
    return Ruling(all(instance.totals), "every agent values something")


@rule_on.register
def _balanced(constraint: Balanced, instance: ExactInstance, optimal: Row) -> Ruling:
    totals = instance.totals
    balance = max(totals) / min(totals)
    if constraint.ratio == 1 and 1 < balance <= 1 + NUDGE:
        nudged = instance.with_agents_scaled([totals[0] / total for total in totals])
        return Ruling(True, "the totals are equal", nudged)
    reason = f"the balance is {approximately(balance)}"
    return Ruling(balance <= _limit(constraint.ratio), reason)


@rule_on.register
def _predicted(constraint: Predicted, instance: ExactInstance, optimal: Row) -> Ruling:
    told = instance.predictions or [ONE] * len(optimal)
    errors = [total / prediction for total, prediction in zip(instance.totals, told, strict=True)]
    least, most = min(errors), max(errors)
    if constraint.over == constraint.under == 1 and 0 < max(most - 1, 1 / least - 1) <= NUDGE:
        nudged = instance.with_agents_scaled([1 / error for error in errors])
        return Ruling(True, "the totals equal the predictions", nudged)
    return Ruling(
        1 / least <= _limit(constraint.over) and most <= _limit(constraint.under),
        f"total over prediction is from {approximately(least)} to {approximately(most)}",
    )


@rule_on.register
def _non_extreme(constraint: NonExtreme, instance: ExactInstance, optimal: Row) -> Ruling:
    epsilon = min(_readings(constraint.epsilon))
    for item, row in enumerate(instance.worth):
        for agent, value in enumerate(row):
            if value and not epsilon <= value <= 1:
                worth = f"item {item + 1} is worth {approximately(value)} to agent {agent + 1}"
                return Ruling(False, f"{worth}, which is {'above 1' if value > 1 else 'below ε'}")
    least, items = min(instance.totals), len(instance.worth)
    return Ruling(
        least >= mpq(constraint.exact_demand(items)),
        f"the values are in range, and the least total is {approximately(least / items)}·T",
    )


@rule_on.register
def _impartial(constraint: Impartial, instance: ExactInstance, optimal: Row) -> Ruling:
    for item, row in enumerate(instance.worth if constraint.binary else []):
        if len(set(row) - {ZERO}) > 1:
            return Ruling(False, f"item {item + 1} has unequal positive values")
    budgets = instance.budgets
    guess = [budget / utility for budget, utility in zip(budgets, optimal, strict=True)]
    shares = equilibrium(instance.worth, budgets, guess)
    utilities = utilities_of(instance.worth, shares)
    impartiality = max(utilities) / min(utilities)
    if constraint.ratio == 1 and 1 < impartiality <= 1 + NUDGE:
        factors = [min(utilities) / utility for utility in utilities]
        if not constraint.binary:
            return Ruling(
                True, "the optimal utilities are equal", instance.with_agents_scaled(factors)
            )
        if len(set(budgets)) == 1:
            # Shrink each item by what its buyers give up. Equal utilities that use up all the
            # value of binary items are optimal.
            shrunk = [sum(x * f for x, f in zip(row, factors, strict=True)) for row in shares]
            worth = [[v * s for v in row] for row, s in zip(instance.worth, shrunk, strict=True)]
            return Ruling(True, "the optimal utilities are equal", replace(instance, worth=worth))
    reason = f"the impartiality of the exact equilibrium is {approximately(impartiality)}"
    return Ruling(impartiality <= _limit(constraint.ratio), reason)


def _limit(ratio: float) -> Rational:
    return max(_readings(ratio))


def _readings(parameter: float) -> Row:
    """1.1 may mean eleven tenths or the nearest float; both are allowed."""
    return [mpq(parameter), mpq(repr(float(parameter)))]
