import math
from dataclasses import dataclass
from fractions import Fraction

from nashgym.constraints.base import CONSTRAINTS, NUDGE, Ruling
from nashgym.constraints.totals import LARGEST_FACTOR, TotalsConstraint
from nashgym.core.errors import require
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import ONE, Row, approximately, readings


@CONSTRAINTS.register("predicted")
@dataclass
class Predicted(TotalsConstraint):
    """Totals lie from 1/`over` to `under`, while 1 is predicted.

    Args:
        over, under: the factors by which a prediction may be too high, and too low.
    """

    over: float = 1.0
    under: float = 1.0

    def __post_init__(self) -> None:
        for name, factor in (("over", self.over), ("under", self.under)):
            require(
                1 <= factor <= LARGEST_FACTOR,
                f"{name} must be from 1 to {LARGEST_FACTOR:g}, not {factor:g}",
            )

    def limits(self) -> tuple[float, float]:
        least = 1 / self.over
        if Fraction(least) * Fraction(self.over) < 1:
            least = math.nextafter(least, math.inf)
        return least, self.under

    def violation(self, instance: Instance) -> str | None:
        told = 1 if instance.predictions is None else instance.predictions
        return self.outside_limits(instance.totals / told)

    def rule_on(self, instance: ExactInstance, optimal: Row) -> Ruling:
        told = instance.predictions or [ONE] * len(optimal)
        errors = [
            total / prediction for total, prediction in zip(instance.totals, told, strict=True)
        ]
        least = min(errors)
        most = max(errors)
        scale = None if set(told) == {ONE} else [1 / prediction for prediction in told]
        if self.over == self.under == 1 and 0 < max(most - 1, 1 / least - 1) <= NUDGE:
            nudged = instance.with_agents_scaled([1 / error for error in errors])
            return Ruling(True, "the totals equal the predictions", nudged, scale=scale)
        return Ruling(
            1 / least <= max(readings(self.over)) and most <= max(readings(self.under)),
            f"total over prediction is from {approximately(least)} to {approximately(most)}",
            scale=scale,
        )
