"""An allocator's guarantees, set beside what it did on one instance."""

import math
import pickle
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle

from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.core.arrays import Json
from nashgym.core.display import Alert, finite_or_none, ratio_text, size_text
from nashgym.core.instance import predictions_for
from nashgym.game.outcome import Outcome
from nashgym.objectives.base import Objective
from nashgym.proofs.exact_facts import ExactFacts
from nashgym.usercode.calls import preparing
from nashgym.usercode.objectives import is_spec_of
from nashgym.usercode.rules import Rule

# Tight bounds are met exactly, and rounding must not make that look like a refutation.
TOLERANCE = 1e-9
_REFUTABLE = ("finite", "disproved")
# The exact equilibrium, which a guarantee may ask for, is nashgym's work and no hang.
_EXACT_PATIENCE = 600.0


@dataclass(frozen=True)
class Bound:
    """A guarantee that covers an instance.

    Attributes:
        guarantee: the claim.
        value: its bound on this instance, or None if only its order is known.
        ratio: the ratio that it bounds.
        conjecture: whether a user claims it for their own rule, so that nashgym knows no proof.
        exceeded: whether the ratio is above a finite bound, which is a fault.
        refuted: the same, or above a bound that is known to be false.
    """

    guarantee: Guarantee
    value: float | None
    ratio: float
    conjecture: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the guarantee by value, because its formula is usually a lambda."""
        guarantee = cloudpickle.dumps(self.guarantee)
        return _unpickled_bound, (guarantee, self.value, self.ratio, self.conjecture)

    @property
    def exceeded(self) -> bool:
        """Whether a bound that should hold does not, which is a fault."""
        return self.guarantee.kind == "finite" and self._is_below_ratio

    @property
    def refuted(self) -> bool:
        """Whether this ratio is a counterexample, to a bound that may be known to be false."""
        return self.guarantee.kind in _REFUTABLE and self._is_below_ratio

    @property
    def _is_below_ratio(self) -> bool:
        return self.value is not None and self.ratio > self.value * (1 + TOLERANCE)

    @property
    def equation(self) -> str:
        """The formula, and its value here if that says more."""
        formula = self.guarantee.formula
        value = formula if self.value is None else f"{self.value:.5g}"
        return formula if value == formula else f"{formula} = {value}"

    def __str__(self) -> str:
        guarantee = self.guarantee
        standing = "conjecture" if self.conjecture else ""
        about = ", ".join(filter(None, [standing, guarantee.kind, guarantee.source]))
        return f"{self.equation} ({about})"

    def sentence(self) -> str:
        text = str(self)
        if self.exceeded:
            found = "an agent starved" if math.isinf(self.ratio) else ratio_text(self.ratio)
            return Alert(f"GUARANTEE EXCEEDED: {found}, against {text}")
        if self.refuted:
            return f"Bound: {text}; this ratio is above it, which is known and is no fault"
        if self._is_below_ratio:
            return f"Bound: {text}; no single instance can refute this kind"
        return f"Bound: {text}"

    def to_json(self) -> Json:
        fields = ("formula", "kind", "source", "assumes", "objective")
        return {name: getattr(self.guarantee, name) for name in fields} | {
            "value": finite_or_none(self.value),
            "exceeded": self.exceeded,
            "refuted": self.refuted,
            "conjecture": self.conjecture,
        }


def _unpickled_bound(
    guarantee: bytes, value: float | None, ratio: float, conjecture: bool
) -> Bound:
    return Bound(pickle.loads(guarantee), value, ratio, conjecture)


def bounds_on(outcome: Outcome) -> list[Bound]:
    """Return the rule's guarantees on the objective that cover the instance."""
    rule = outcome.rule
    facts = Facts(outcome.instance, outcome.optimum.impartiality)
    guarantees = _guarantees_on(rule, outcome.scorer)
    with _running_guarantees(rule, facts):
        return [
            Bound(guarantee, guarantee.value(facts), outcome.ratio, not rule.is_built_in)
            for guarantee in guarantees
            if guarantee.covers(facts)
        ]


def refuted_bounds(
    rule: Rule, objective: Objective, facts: ExactFacts, ratio: float
) -> list[Bound]:
    """Return the guarantees that exactly cover the instance, and that a proven ratio is above."""
    guarantees = [each for each in _guarantees_on(rule, objective) if each.kind in _REFUTABLE]
    with _running_guarantees(rule, facts):
        bounds = [
            Bound(guarantee, guarantee.value(facts), ratio, not rule.is_built_in)
            for guarantee in guarantees
            if facts.are_covered_by(guarantee)
        ]
    return [bound for bound in bounds if bound.refuted]


def _guarantees_on(rule: Rule, objective: Objective) -> list[Guarantee]:
    return [each for each in rule.guarantees() if is_spec_of(objective, each.objective)]


def _running_guarantees(rule: Rule, facts: Facts) -> AbstractContextManager[None]:
    failure = (
        f"a guarantee of {rule.spec} failed on {size_text(facts.agents, facts.items)}, "
        "which its `applies` can leave out"
    )
    instance = facts.instance
    told = predictions_for(instance)[None]
    call = replace(
        rule.call, values=instance.worth[None], predictions=told, weights=instance.weights
    )
    patience = _EXACT_PATIENCE if isinstance(facts, ExactFacts) else 0
    return preparing(rule.call if rule.is_built_in else call, failure, patience)
