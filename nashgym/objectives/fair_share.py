from dataclasses import dataclass
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.instance import Instance
from nashgym.objectives.base import OBJECTIVES, Play
from nashgym.objectives.fairness import Claim, Fairness, amount_text, log_fair_shares
from nashgym.objectives.maxmin import MaxMin


@OBJECTIVES.register("fair-share")
@dataclass
class FairShare(Fairness):
    """The most that an agent's fair share, B·V, is over its utility (Gkatzelis, Psomas, Tan).

    The weights B sum to 1. It is 1 exactly when the allocation is proportional. The source is
    arXiv 2009.12405.
    """

    title = "fair-share ratio"
    when_it_holds = "Every agent got its fair share."
    starvation_is_infinite = True
    power = MaxMin.power

    def log_claims(self, play: Play) -> Floats:
        return log_fair_shares(play) - np.log(play.utilities)

    def claim(
        self, agent: int, values: np.ndarray, shares: np.ndarray, utility: Any, budgets: np.ndarray
    ) -> Claim:
        return Claim(agent, due=budgets[agent] * values.sum(), held=utility)

    def describe(self, claim: Claim, instance: Instance, shares: Floats) -> str:
        return (
            f"The fair share is breached: {instance.agent_label(claim.agent)} is due "
            f"{amount_text(claim.due, claim)} of its total of "
            f"{amount_text(instance.totals[claim.agent], claim)}, "
            f"and got {amount_text(claim.held, claim)}."
        )
