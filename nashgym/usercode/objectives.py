"""A user's objective, behind the interface of a built-in one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gmpy2 import mpq

from nashgym.core.arrays import Floats
from nashgym.core.parts import offers
from nashgym.core.specs import is_same_spec
from nashgym.numeric.enclosure import Enclosure
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.exact_number import exact_array, number_between, rationals_in
from nashgym.numeric.meter import METER
from nashgym.numeric.rationals import Rational
from nashgym.objectives.base import LARGEST_LOG_RATIO, OBJECTIVES, Objective, Play
from nashgym.usercode.answers import as_numbers, read_only
from nashgym.usercode.calls import NO_ITEM, Call, FoulError, else_floats, on_rationals, running
from nashgym.usercode.lookup import make_part
from nashgym.usercode.parts import UserPart

# What the ratio of rationals may cost, roughly in microseconds.
_EFFORT = 2e7


class UserObjective(UserPart, Objective):
    role = "objective"
    base = Objective
    method = "ratio"
    arguments = "values, shares"
    facts = ("weights",)

    def __init__(self, name: str, source: Any, texts: dict[str, str]) -> None:
        super().__init__(name, source, texts)
        self._measures = offers(self.own, "measure")
        self.starvation_is_infinite = self._measures and self.own.starvation_is_infinite
        self.power = float(self.own.power) if isinstance(self.own, Objective) else 0.0
        titled = [vars(self.own), vars(type(self.own))] if isinstance(self.own, Objective) else []
        titles = (names["title"] for names in titled if "title" in names)
        self.title = next(titles, f"ratio by {self.spec}")

    def log_ratios(
        self, play: Play, floors: Floats | None = None, duals: Floats | None = None
    ) -> Floats:
        if self._measures:
            return super().log_ratios(play, floors, duals)
        worth = read_only(play.worth)
        shares = read_only(play.shares)
        scores = np.empty(len(worth))
        with running(self._call_on(play)) as pulse:
            ratio = self.bound_to(weights=read_only(play.weights))
            for member in range(len(worth)):
                pulse.beat(member, NO_ITEM)
                scores[member] = _log_of(ratio(worth[member], shares[member]))
        return scores

    def measure(self, play: Play, duals: Floats) -> Floats:
        with running(self._call_on(play)):
            logs = as_numbers(self.own.measure(play, duals), (len(duals),)).astype(float)
            if np.isnan(logs).any():
                member = int(np.isnan(logs).argmax())
                raise FoulError("not finite", "returned nan", (member, NO_ITEM))
            return logs

    def upper_bounds(self, play: Play, duals: Floats) -> Floats:
        if not offers(self.own, "upper_bounds"):
            return super().upper_bounds(play, duals)
        with running(self._call_on(play)):
            return as_numbers(self.own.upper_bounds(play, duals), (len(duals),))

    def best_shares(self, worth: Floats, weights: Floats) -> Floats:
        with running(self.call(worth[None], weights)):
            shares = self.own.best_shares(read_only(worth), read_only(weights))
            return as_numbers(shares, worth.shape).astype(float)

    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        """Return a rational or infinity, or raise `NotExactError` if only floats will do.

        The bound holds whether a constant such as 0.07 is its float or the fraction that was meant.
        """
        bound = self._exact_ratio(instance, play, optimal, as_meant=False)
        if METER.rounded_constant is None:
            return bound
        return min(bound, self._exact_ratio(instance, play, optimal, as_meant=True))

    def _exact_ratio(
        self, instance: ExactInstance, play: ExactPlay, optimal: Floats, as_meant: bool
    ) -> Rational:
        floats = instance.in_floats()
        call = self.call(floats.values[None], floats.weights)
        with else_floats(), on_rationals(call, _EFFORT, as_meant=as_meant):
            if offers(self.own, "proven_ratio"):
                return mpq(self.own.proven_ratio(instance, play, optimal))
            ratio = self.bound_to(weights=exact_array(instance.weights))
            ends = np.array([play.shares, play.highest_shares or play.shares], dtype=object)
            answer = ratio(exact_array(instance.worth), np.frompyfunc(number_between, 2, 1)(*ends))
            if type(answer) is Enclosure:
                return mpq(answer.low)
            return math.inf if answer == math.inf else rationals_in([answer])[0]

    def _call_on(self, play: Play) -> Call:
        return self.call(
            play.worth,
            play.weights,
            predictions=play.predictions,
            allocator=play.allocator,
            together=self._measures,
        )


ObjectiveLike = str | Callable[..., Any] | Objective


def as_objective(objective: ObjectiveLike) -> Objective:
    if isinstance(objective, UserObjective):
        return objective
    return make_part(OBJECTIVES, objective, UserObjective)


def has_optimum(objective: Objective) -> bool:
    """Return whether the objective has `best_shares` of its own."""
    return offers(getattr(objective, "own", objective), "best_shares")


def is_spec_of(objective: Objective, spec: str) -> bool:
    """Return whether `spec` names the objective, without importing what it names."""
    if OBJECTIVES.is_built_in(spec):
        return OBJECTIVES.make(spec) == objective
    return is_same_spec(spec, objective.spec)


def _log_of(answer: Any) -> float:
    ratio = float(answer if isinstance(answer, float) else as_numbers(answer, ()))
    if not ratio > 0:
        kind = "not finite" if math.isnan(ratio) else "not positive"
        raise FoulError(kind, f"returned {ratio:g}; a ratio is positive, or infinite")
    return math.inf if ratio == math.inf else min(math.log(ratio), LARGEST_LOG_RATIO)
