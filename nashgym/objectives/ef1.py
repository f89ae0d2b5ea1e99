import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.jit import kernel
from nashgym.numeric.rationals import ONE, Rational
from nashgym.objectives.base import OBJECTIVES, Play
from nashgym.objectives.fairness import Claim, Fairness, Finding, amount_text, piece_text


@OBJECTIVES.register("ef1")
@dataclass
class EF1(Fairness):
    """The most that an agent values another's bundle, less its best item there, over its own.

    It is 1 exactly when the allocation is envy-free up to one item. The bundle is scaled by weight,
    as in `envy`. Of a split item, the piece held counts as an item.

    Args:
        fed: count a breach only if every agent has some utility. Otherwise an envious agent with
            nothing makes the ratio infinite, which ends a search.
    """

    fed: bool = False

    title = "EF1 ratio"
    when_it_holds = "EF1 holds: no agent envies another's bundle once one item is taken from it."

    def log_claims(self, play: Play) -> Floats:
        # Copies, since an array that is read-only or strided would compile the kernel again.
        worth = np.array(play.worth, dtype=float, order="C")
        shares = np.array(play.shares, dtype=float, order="C")
        logs = _log_best_rests(worth, shares, np.log(play.budgets)) - np.log(play.utilities)
        if self.fed:
            logs[~play.utilities.all(axis=1)] = -np.inf
        return logs

    def claim(
        self, agent: int, values: np.ndarray, shares: np.ndarray, utility: Any, budgets: np.ndarray
    ) -> Claim:
        pieces = values[:, None] * shares
        best = pieces.argmax(axis=0)
        pieces[best, np.arange(len(budgets))] = 0
        pieces[:, agent] = 0
        rests = pieces.sum(axis=0) * budgets[agent] / budgets
        other = int(rests.argmax())
        return Claim(agent, due=rests[other], held=utility, other=other, item=int(best[other]))

    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        if self.fed and not all(play.utilities):
            return ONE
        return super().proven_ratio(instance, play, optimal)

    def finding(self, instance: Instance, shares: Floats) -> Finding:
        if self.fed and not (instance.worth * shares).any(axis=0).all():
            return Finding("An agent got nothing, so with fed=true EF1 is not judged here.")
        return super().finding(instance, shares)

    def describe(self, claim: Claim, instance: Instance, shares: Floats) -> str:
        assert claim.other is not None
        other = instance.agent_label(claim.other)
        scale = instance.weights[claim.agent] / instance.weights[claim.other]
        bundle = scale * (instance.worth[:, claim.agent] @ shares[:, claim.other])
        scaled = "" if scale == 1 else f", scaled by {scale:.4g} for their weights,"
        return (
            f"EF1 is breached: {instance.agent_label(claim.agent)} envies {other}. It values its "
            f"own bundle at {amount_text(claim.held, claim)}, and that of {other}{scaled} at "
            f"{amount_text(bundle, claim)}. With {piece_text(claim, shares)} taken away, the best "
            f"in that bundle, the rest is still worth {amount_text(claim.due, claim)}."
        )


@kernel
def _log_best_rests(worth: Floats, shares: Floats, log_weights: Floats) -> Floats:
    """Return for each agent i the largest log of (B_i/B_j)·(j's bundle without i's best piece).

    The best piece is kept out of the sum, since subtracting it would cancel a far smaller rest.
    """
    batch, items, agents = worth.shape
    logs = np.full((batch, agents), -np.inf)
    best = np.empty(agents)
    rest = np.empty(agents)
    for b in range(batch):
        for j in range(agents):
            pieces = 0
            for t in range(items):
                if shares[b, t, j] > 0:
                    if pieces == 0:
                        best[:] = 0.0
                        rest[:] = 0.0
                    pieces += 1
                    for i in range(agents):
                        piece = worth[b, t, i] * shares[b, t, j]
                        rest[i] += min(piece, best[i])
                        best[i] = max(piece, best[i])
            for i in range(agents if pieces > 1 else 0):
                if i != j and rest[i] > 0:
                    scaled = math.log(rest[i]) + (log_weights[i] - log_weights[j])
                    logs[b, i] = max(logs[b, i], scaled)
    return logs
