"""An allocator's guarantees, set beside what it did on one instance."""

import math
from dataclasses import dataclass

from nashgym.allocators.entrant import Entrant
from nashgym.allocators.guarantee import Facts, Guarantee
from nashgym.arrays import Json
from nashgym.display import Alert, finite_or_none, ratio_text, size_text
from nashgym.errors import InputError, NashgymError
from nashgym.objectives.base import OBJECTIVES, Objective
from nashgym.user_code import describe_exception

# Tight bounds are met exactly, and rounding must not make that look like a refutation.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Bound:
    """A guarantee that covers an instance, its value there, and the ratio that it bounds."""

    guarantee: Guarantee
    value: float | None
    ratio: float

    @property
    def exceeded(self) -> bool:
        return self.guarantee.kind == "finite" and self._is_below_ratio

    @property
    def _is_below_ratio(self) -> bool:
        return self.value is not None and self.ratio > self.value * (1 + TOLERANCE)

    def sentence(self) -> str:
        guarantee = self.guarantee
        about = ", ".join(filter(None, [guarantee.kind, guarantee.source]))
        value = "" if self.value is None else f" = {self.value:.5g}"
        text = f"{guarantee.formula}{value} ({about})"
        if self.exceeded:
            found = "an agent starved" if math.isinf(self.ratio) else ratio_text(self.ratio)
            return Alert(f"GUARANTEE EXCEEDED: {found}, against {text}")
        return f"Bound: {text}" + "; no single instance can refute this kind" * self._is_below_ratio

    def to_json(self) -> Json:
        fields = ("formula", "kind", "source", "assumes", "objective")
        return {name: getattr(self.guarantee, name) for name in fields} | {
            "value": finite_or_none(self.value),
            "exceeded": self.exceeded,
        }


def bounds_on(entrant: Entrant, objective: Objective, facts: Facts, ratio: float) -> list[Bound]:
    """The guarantees on `objective` that cover the instance."""
    try:
        return [
            Bound(guarantee, guarantee.value(facts), ratio)
            for guarantee in entrant.guarantees()
            if OBJECTIVES.make(guarantee.objective) == objective and guarantee.covers(facts)
        ]
    except NashgymError:
        raise
    except Exception as error:
        raise InputError(
            f"a guarantee of {entrant.spec} raised {describe_exception(error)} on "
            f"{size_text(facts.agents, facts.items)}; its `applies` can leave such instances out"
        ) from error


def least_finite(bounds: list[Json]) -> float | None:
    """The tightest finite bound among those that `Bound.to_json` wrote."""
    return min((b["value"] for b in bounds if b["kind"] == "finite" and b["value"]), default=None)
