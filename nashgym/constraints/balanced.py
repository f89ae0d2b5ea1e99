from dataclasses import dataclass

from nashgym.constraints.base import CONSTRAINTS, NUDGE, ROUNDING, Ruling
from nashgym.constraints.totals import LARGEST_FACTOR, TotalsConstraint
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import Row, approximately, readings


@CONSTRAINTS.register("balanced")
@dataclass
class Balanced(TotalsConstraint):
    """The agents' totals differ by at most a factor `ratio`.

    Each agent has `ratio` to spend, and the last item lifts each total to at least 1.

    Args:
        ratio: λ, at least 1.
    """

    ratio: float = 1.0

    def __post_init__(self) -> None:
        require(
            1 <= self.ratio <= LARGEST_FACTOR,
            f"ratio must be from 1 to {LARGEST_FACTOR:g}, not {self.ratio:g}",
        )

    def limits(self) -> tuple[float, float]:
        return 1.0, self.ratio

    def on_scale(self, values: Floats) -> Floats:
        return values / values.sum(axis=0).min()

    def misprediction(self, instance: Instance) -> str | None:
        if instance.predictions is None:
            return None
        return self.outside_limits(instance.totals / instance.predictions)

    def violation(self, instance: Instance) -> str | None:
        if instance.balance <= self.ratio * (1 + ROUNDING):
            return None
        return f"the totals differ by a factor {instance.balance:.6g}"

    def rule_on(self, instance: ExactInstance, optimal: Row) -> Ruling:
        totals = instance.totals
        balance = max(totals) / min(totals)
        if self.ratio == 1 and 1 < balance <= 1 + NUDGE:
            nudged = instance.with_agents_scaled([totals[0] / total for total in totals])
            return Ruling(True, "the totals are equal", nudged)
        reason = f"the balance is {approximately(balance)}"
        return Ruling(balance <= max(readings(self.ratio)), reason)
