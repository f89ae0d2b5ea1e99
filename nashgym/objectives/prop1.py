from dataclasses import dataclass
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactPlay
from nashgym.numeric.rationals import Rows
from nashgym.objectives.base import OBJECTIVES, Play
from nashgym.objectives.fairness import Claim, Fairness, amount_text, log_fair_shares, piece_text
from nashgym.objectives.maxmin import MaxMin


@OBJECTIVES.register("prop1")
@dataclass
class Prop1(Fairness):
    """The most that an agent's fair share, B·V, is over its utility plus the best item that another
    holds.

    The weights B sum to 1. It is 1 exactly when the allocation is proportional up to one item. Of
    a split item, the piece that one other agent holds counts as an item.
    """

    title = "PROP1 ratio"
    when_it_holds = "PROP1 holds: every agent is within one item of its fair share."
    power = MaxMin.power

    def log_claims(self, play: Play) -> Floats:
        best = (play.worth * _largest_of_others(play.shares)).max(axis=1)
        return log_fair_shares(play) - np.log(play.utilities + best)

    def claim(
        self, agent: int, values: np.ndarray, shares: np.ndarray, utility: Any, budgets: np.ndarray
    ) -> Claim:
        due = budgets[agent] * values.sum()
        others = shares.copy()
        others[:, agent] = 0
        pieces = values * others.max(axis=1)
        item = int(pieces.argmax())
        if not pieces[item]:
            return Claim(agent, due, held=utility)
        return Claim(agent, due, utility + pieces[item], int(others[item].argmax()), item)

    def safe_shares(self, play: ExactPlay) -> Rows:
        return play.highest_shares or play.shares

    def describe(self, claim: Claim, instance: Instance, shares: Floats) -> str:
        utility = float(instance.worth[:, claim.agent] @ shares[:, claim.agent])
        short = (
            f"PROP1 is breached: {instance.agent_label(claim.agent)} is due "
            f"{amount_text(claim.due, claim)}, and got {amount_text(utility, claim)}."
        )
        if claim.other is None:
            return f"{short} Nobody else holds anything that it values."
        return (
            f"{short} With {piece_text(claim, shares)} from {instance.agent_label(claim.other)}, "
            f"the best that another holds, it would have only {amount_text(claim.held, claim)}."
        )


def _largest_of_others(shares: Floats) -> Floats:
    """Return, for each item and agent, the largest share that another agent holds."""
    is_first = np.arange(shares.shape[2]) == shares.argmax(axis=2)[:, :, None]
    second = np.where(is_first, 0.0, shares).max(axis=2, keepdims=True)
    return np.where(is_first, second, shares.max(axis=2, keepdims=True))
