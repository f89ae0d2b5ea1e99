import math
from dataclasses import dataclass
from fractions import Fraction

from nashgym.constraints.base import CONSTRAINTS
from nashgym.constraints.totals import LARGEST_FACTOR, TotalsConstraint
from nashgym.errors import require
from nashgym.instance import Instance


@CONSTRAINTS.register("predicted")
@dataclass
class Predicted(TotalsConstraint):
    """Totals lie from 1/`over` to `under`, while 1 is predicted."""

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
