"""Bounds on a ratio, as code."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import brief, require
from nashgym.core.instance import Instance

KINDS = ("finite", "asymptotic", "order only", "disproved")

# Floats cannot meet an equality such as a balance of exactly 1.
_ROUNDING = 1e-12


class Facts:
    """The quantities of one instance that bounds are stated in."""

    def __init__(self, instance: Instance, impartiality: float) -> None:
        self.instance = instance
        self.agents = instance.agents
        self.items = instance.items
        self.equal_weights = instance.has_equal_weights
        self.balance = instance.balance
        self.impartiality = impartiality

    @cached_property
    def epsilon(self) -> float:
        return self.instance.epsilon

    @cached_property
    def largest_value(self) -> float:
        return float(self.instance.worth.max())

    @cached_property
    def demand(self) -> float:
        """c: the smallest total over the number of items."""
        return float(self.instance.totals.min()) / self.items

    @cached_property
    def binary(self) -> bool:
        """Whether each item's positive values are equal."""
        worth = self.instance.worth
        return bool(((worth == 0) | (worth == worth.max(axis=1, keepdims=True))).all())

    @cached_property
    def log_errors(self) -> Floats:
        """ln(prediction / total) of each agent."""
        predictions = self.instance.predictions
        totals = self.instance.totals
        return np.log(totals if predictions is None else predictions) - np.log(totals)

    @property
    def exact_predictions(self) -> bool:
        return self.instance.has_exact_predictions

    def is_balanced(self, ratio: float) -> bool:
        return self.balance <= ratio * (1 + _ROUNDING)


@dataclass(frozen=True)
class Guarantee:
    """A claim that a ratio is at most a bound.

    Attributes:
        formula: the bound, as text.
        bound: a number, or a function of an instance's `Facts`. None if only the order is known.
        applies: whether the claim covers an instance; by default it covers all.
        assumes: that condition, as text.
        source: where it is proved.
        objective: the spec of the ratio that it bounds.
        kind: "finite", "asymptotic" or "order only", of which an instance can refute only the
            first; or "disproved", for a finite bound that is known to be false, so that exceeding
            it is no fault.
    """

    formula: str
    bound: float | Callable[[Facts], float] | None
    applies: Callable[[Facts], bool] | None = None
    assumes: str = ""
    source: str = ""
    objective: str = "nash"
    kind: Literal["finite", "asymptotic", "order only", "disproved"] = "finite"

    def __post_init__(self) -> None:
        require(self.kind in KINDS, f"a guarantee's kind is one of {KINDS}, not {brief(self.kind)}")
        require(
            self.bound is not None or self.kind == "order only",
            f"the {self.kind} guarantee {brief(self.formula)} needs a bound",
        )

    def covers(self, facts: Facts) -> bool:
        return self.applies is None or bool(self.applies(facts))

    def value(self, facts: Facts) -> float | None:
        if self.bound is None:
            return None
        return float(self.bound(facts) if callable(self.bound) else self.bound)


def least_finite(bounds: list[Json]) -> float | None:
    """Return the tightest finite bound among those that `Bound.to_json` wrote."""
    return min((b["value"] for b in bounds if b["kind"] == "finite" and b["value"]), default=None)


def with_equal_weights(facts: Facts) -> bool:
    return facts.equal_weights
