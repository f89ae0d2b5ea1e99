from dataclasses import dataclass

from nashgym.constraints.base import CONSTRAINTS, NUDGE, ROUNDING, Ruling
from nashgym.constraints.totals import LARGEST_FACTOR, TotalsConstraint
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.rationals import ONE, Rational, Row, approximately, readings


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
        scale = self._scale(instance)
        if self.ratio == 1 and balance <= 1 + NUDGE:
            # Guarantees ask for exact predictions, so a total that close to one is moved onto it.
            told = (instance.predictions or totals)[0]
            common = told if abs(told / totals[0] - 1) <= NUDGE else totals[0]
            if any(total != common for total in totals):
                nudged = instance.with_agents_scaled([common / total for total in totals])
                return Ruling(True, "the totals are equal", nudged, scale=scale)
        reason = f"the balance is {approximately(balance)}"
        return Ruling(balance <= max(readings(self.ratio)), reason, scale=scale)

    def _scale(self, instance: ExactInstance) -> Row | None:
        """Return the factors that bring the totals into the game's range, if they are not in it."""
        totals = instance.totals

        def fits(unit: Rational) -> bool:
            most = max(readings(self.ratio))
            return bool(
                min(totals) / unit >= 1 - NUDGE and max(totals) / unit <= most * (1 + NUDGE)
            )

        if fits(ONE):
            return None
        told = (instance.predictions or [ONE])[0]
        return [1 / (told if fits(told) else min(totals))] * len(totals)
