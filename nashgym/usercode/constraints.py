"""A user's constraint, behind the interface of a built-in one.

Its one function guards the env, repairs a search's candidates and decides legality.
"""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, cast

import numpy as np

from nashgym.constraints.base import CONSTRAINTS, NUDGE, ROUNDING, Constraint, Guard, Ruling
from nashgym.core.arrays import Flags, Floats
from nashgym.core.errors import InputError, brief, require, without_numpy
from nashgym.core.instance import Instance
from nashgym.core.limits import LARGEST_SUM, SMALLEST_VALUE
from nashgym.core.parts import offers
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.exact_number import exact_array, rationals_in
from nashgym.numeric.meter import METER
from nashgym.numeric.rationals import ZERO, Row, as_meant
from nashgym.usercode.answers import as_numbers, read_only
from nashgym.usercode.calls import (
    Call,
    FoulError,
    NotExactError,
    else_floats,
    on_rationals,
    preparing,
    running,
)
from nashgym.usercode.lookup import make_part
from nashgym.usercode.parts import UserPart

# What deciding legality on rationals may cost, roughly in microseconds.
_EFFORT = 1e7
_SETTLED = 1e-9  # the part by which rounding may move an item that is admitted twice
# Values in this range are well inside the limits, and are spared the slower checks.
_PLAINLY_ABOVE = 1e-290
_PLAINLY_BELOW = 1e290


class UserConstraint(UserPart, Constraint):
    role = "constraint"
    base = Constraint
    method = "admit"
    arguments = "values, history"
    facts = ("items", "weights")

    def prediction(self, items: int) -> float | list[float]:
        told = without_numpy(self._inherited("prediction", items))
        is_one_each = isinstance(told, list | tuple)
        for number in told if is_one_each else [told]:
            require(
                isinstance(number, Real) and SMALLEST_VALUE <= float(number) <= LARGEST_SUM,
                f"constraint {self.spec}: a prediction is a positive number, not {brief(number)}",
            )
        return [float(number) for number in told] if is_one_each else float(told)

    def check_weights(self, weights: Floats) -> None:
        self._inherited("check_weights", weights)

    def on_scale(self, values: Floats) -> Floats:
        return np.array(self._inherited("on_scale", values), dtype=float)

    def misprediction(self, instance: Instance) -> str | None:
        if not offers(self.own, "misprediction"):  # a subclass may announce other predictions
            return None
        return cast(str | None, self._inherited("misprediction", instance))

    def is_within(self, other: Constraint) -> bool:
        return bool(self._inherited("is_within", getattr(other, "own", other)))

    def guard(self, batch: int, items: int, weights: Floats) -> Guard:
        if not offers(self.own, "guard"):
            return _AdmittingGuard(self, batch, weights)
        with running(self.call()):
            return _WatchedGuard(self, self.own.guard(batch, items, weights), weights)

    def project(self, values: Floats, weights: Floats, duals: Floats) -> Flags:
        if offers(self.own, "project"):
            with running(self.call(values.copy(), weights, together=True)):
                legal = np.array(self.own.project(values, weights, duals), dtype=bool)
                _check_all(values)
                return legal & _serves_all(values)
        proposed = values.copy()
        self.repair(values, weights, range(values.shape[1]), serve_all=False)
        idle = ~_serves_all(values)
        if idle.any():
            again = proposed[idle]
            self.repair(again, weights, range(values.shape[1]), serve_all=True)
            values[idle] = again
        return _serves_all(values)

    def violation(self, instance: Instance) -> str | None:
        values = np.array(instance.worth)
        with running(self.call(values[None], instance.weights)) as pulse:
            if offers(self.own, "violation"):
                return cast(str | None, self.own.violation(instance))
            admit = self.bound_to(items=instance.items, weights=read_only(instance.weights))
            for item, row in enumerate(values):
                pulse.beat(0, item)
                admitted = _admitted(admit, values, item)
                if (changed := np.abs(admitted - row) > ROUNDING * row).any():
                    return _change(item, int(changed.argmax()), row, admitted)
        return None

    def rule_on(self, instance: ExactInstance, optimal: Row) -> Ruling:
        floats = instance.in_floats()
        call = self.call(floats.values[None], floats.weights)
        if offers(self.own, "rule_on"):
            with running(call, least_patience=_EFFORT / 1e6):
                return cast(Ruling, self.own.rule_on(instance, optimal))
        problem = self.violation(floats)  # also shows what is unsound
        try:
            return self._rule_in_both_readings(instance, call)
        except NotExactError as reason:
            why = f"{problem or 'it changes no item'}, in floats ({reason})"
            return Ruling(not problem, why, in_floats=True)

    def _rule_in_both_readings(self, instance: ExactInstance, call: Call) -> Ruling:
        """Refuse an instance that is legal only by the rounding of a constant such as 0.07."""
        ruling = self._rule_exactly(instance, call, reads_as_meant=False)
        constant = METER.rounded_constant
        if constant is None or not ruling.legal:
            return ruling
        meant = self._rule_exactly(instance, call, reads_as_meant=True)
        # A value of 0.3 meets a limit of 0.3, if both are floats or both are fractions.
        if meant.legal or self._rule_exactly(_meant(instance), call, reads_as_meant=True).legal:
            return ruling
        return Ruling(
            False,
            f"with the fractions that its floats stand for, such as {constant!r}, {meant.reason}",
        )

    def _rule_exactly(self, instance: ExactInstance, call: Call, reads_as_meant: bool) -> Ruling:
        worth = exact_array(instance.worth)
        totals = [ZERO] * len(instance.weights)  # so far, since no later item rounds this one
        with else_floats(), on_rationals(call, _EFFORT, as_meant=reads_as_meant) as pulse:
            admit = self.bound_to(items=len(worth), weights=exact_array(instance.weights))
            for item, row in enumerate(instance.worth):
                pulse.beat(0, item)
                answer = admit(worth[item].copy(), _history(worth, item))
                admitted = [max(value, ZERO) for value in rationals_in(answer)]
                for agent, value in enumerate(row):
                    totals[agent] += value
                    if abs(admitted[agent] - value) > NUDGE * totals[agent]:
                        return Ruling(False, _change(item, agent, row, admitted))
                worth[item] = exact_array(admitted)
        repaired = replace(instance, worth=[rationals_in(row) for row in worth])
        return Ruling(True, "it changes no item", None if repaired == instance else repaired)

    def repair(self, values: Floats, weights: Floats, items: range, serve_all: bool) -> None:
        """Admit these items of a batch, in place. With `serve_all`, leave no agent idle."""
        with running(self.call(values, weights)) as pulse:
            admit = self.bound_to(items=values.shape[1], weights=read_only(weights))
            for member, stream in enumerate(values):
                for item in items:
                    pulse.beat(member, item)
                    stream[item] = _admitted(admit, stream, item)
                    if serve_all:
                        _keep_all_servable(admit, stream, item)

    def _inherited(self, method: str, argument: Any) -> Any:
        if not isinstance(self.own, Constraint):
            return getattr(Constraint, method)(self, argument)
        with preparing(self.call(), self.spec):
            return getattr(self.own, method)(argument)


ConstraintLike = str | Callable[..., Any] | Constraint


def as_constraint(constraint: ConstraintLike) -> Constraint:
    if isinstance(constraint, UserConstraint):
        return constraint
    return make_part(CONSTRAINTS, constraint, UserConstraint)


def announced_by(constraint: Constraint, items: int, weights: Floats) -> Floats:
    """Return the prediction that a constraint announces for each agent."""
    if isinstance(constraint, UserConstraint):
        constraint.tell(items=items, weights=read_only(weights))
    told = np.array(constraint.prediction(items), dtype=float)
    require(
        told.shape in ((), weights.shape),
        f"constraint {constraint.spec}: it announces {told.size} predictions for {len(weights)} "
        "agents; return one number, or one for each of self.weights",
    )
    return np.full(len(weights), told)


def _meant(instance: ExactInstance) -> ExactInstance:
    """Return the instance with each value as the decimal or fraction that it stands for."""
    worth = [list(map(as_meant, row)) for row in instance.in_floats().values.tolist()]
    return replace(instance, worth=worth)


def _serves_all(values: Floats) -> Flags:
    return np.array(values.max(axis=1).min(axis=1) > 0)


def _history(stream: np.ndarray, item: int) -> np.ndarray:
    view = stream[:item]
    view.flags.writeable = False
    return view


def _admitted(admit: Callable[..., Any], stream: Floats, item: int) -> Floats:
    """Return the item as it may be played, which the constraint must then leave alone."""
    history = _history(stream, item)
    once = _answer(admit, stream[item], history)
    if once.tobytes() == stream[item].tobytes():
        return once
    twice = _answer(admit, once, history)
    if twice.tobytes() != once.tobytes():
        slack = _SETTLED * once + ROUNDING * history.sum(axis=0)
        if (np.abs(twice - once) > slack).any():
            problem = f"returned {brief(once.tolist())}, and then changed that again"
            raise FoulError("unsettled", f"{problem}; it must leave a legal item as it is")
    return twice


def _answer(admit: Callable[..., Any], proposed: Floats, history: Floats) -> Floats:
    values = as_numbers(admit(proposed.copy(), history), proposed.shape).astype(float)
    if not all(value == 0 or _PLAINLY_ABOVE < value < _PLAINLY_BELOW for value in values.tolist()):
        # What is left of a budget may be below 0 by the rounding of a sum.
        values[(values < SMALLEST_VALUE) & (values >= -ROUNDING * history.sum(axis=0))] = 0
        _check_values(values)
    return values


def _check_values(values: Floats, place: tuple[int, int] | None = None) -> None:
    wrong = ~((values >= 0) & (values <= LARGEST_SUM))
    if wrong.any():
        value = values[wrong][0]
        agent = int(wrong.argmax())
        kind = "negative value" if value < 0 else "not finite"
        raise FoulError(kind, f"gave agent {agent + 1} a value of {value:g}", place)


def _check_all(values: Floats) -> None:
    is_sound = ((values >= 0) & (values <= LARGEST_SUM)).all(axis=2)
    if not is_sound.all():
        member, item = np.argwhere(~is_sound)[0]
        _check_values(values[member, item], (int(member), int(item)))


def _keep_all_servable(admit: Callable[..., Any], stream: Floats, item: int) -> None:
    """Change the item if the later ones could not give every agent something to value."""
    idle = ~stream[: item + 1].any(axis=0)
    if not idle.any() or _can_serve_all(admit, stream, item):
        return
    trial = stream.copy()
    for proposal in (stream[item] + idle, ~stream[:item].any(axis=0)):
        trial[item] = proposal
        trial[item] = _admitted(admit, trial, item)
        if _can_serve_all(admit, trial, item):
            stream[item] = trial[item]
            return


def _can_serve_all(admit: Callable[..., Any], stream: Floats, item: int) -> bool:
    trial = stream.copy()
    idle = ~stream[: item + 1].any(axis=0)
    for later in range(item + 1, len(stream)):
        if idle.any():
            trial[later] = idle
            trial[later] = _admitted(admit, trial, later)
            idle &= trial[later] == 0
    return not idle.any()


def _change(item: int, agent: int, before: Any, after: Any) -> str:
    old, new = float(before[agent]), float(after[agent])
    return f"it changes item {item + 1} from {old:.12g} to {new:.12g} for agent {agent + 1}"


class _AdmittingGuard(Guard):
    """The guard of a constraint that has only `admit`."""

    def __init__(self, constraint: UserConstraint, batch: int, weights: Floats) -> None:
        super().__init__(batch, len(weights), owed=1.0)
        self.constraint = constraint
        self.weights = weights

    def admit(self, values: Floats, item: int) -> None:
        self.constraint.repair(values, self.weights, range(item, item + 1), serve_all=True)
        self.owed[values[:, item] > 0] = 0
        if item == values.shape[1] - 1 and self.owed.any():
            raise InputError(
                f"constraint {self.constraint.spec} let agent {np.argwhere(self.owed)[0, 1] + 1} "
                f"value none of the {item + 1} items; every agent must value something"
            )

    def unmet(self, values: Floats) -> Floats:
        return self.owed


class _WatchedGuard(Guard):
    """A user's own guard, whose calls are watched and whose items are checked."""

    def __init__(self, constraint: UserConstraint, own: Guard, weights: Floats) -> None:
        self.constraint = constraint
        self.own = own
        self.weights = weights
        self.room = own.room
        self.owed = own.owed

    def admit(self, values: Floats, item: int) -> None:
        with running(self.constraint.call(values.copy(), self.weights, together=True)):
            self.own.admit(values, item)
            _check_all(values)
        self.room = self.own.room
        self.owed = self.own.owed

    def unmet(self, values: Floats) -> Floats:
        with running(self.constraint.call(values, self.weights, together=True)):
            return self.own.unmet(values)
