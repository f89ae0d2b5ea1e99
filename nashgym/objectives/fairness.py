"""What the objectives share that are 1 exactly when a fairness property holds."""

import math
from typing import Any, NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Json
from nashgym.core.instance import Instance
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.rationals import ONE, Rational, Rows, nearest_floats
from nashgym.objectives.base import LARGEST_LOG_RATIO, Objective, Play

# A log ratio up to this is rounding, and no breach. The twelve digits of a proof would not show it.
_ROUNDING = 1e-11
_ROUNDING_AN_ITEM = float(np.finfo(float).eps)  # what each term may add to the error of a sum
# A proof works out the claims of this many agents, in case floats ranked near ties wrongly.
_PROVED_AGENTS = 4
_DIGITS = 4  # in a sentence, unless a slight breach needs more


class Claim(NamedTuple):
    """The property holds for `agent` if `held` is at least `due`. Both are floats or rationals.

    `item` is the one that is taken away from `other`, if the property allows for one.
    """

    agent: int
    due: Any
    held: Any
    other: int | None = None
    item: int | None = None


class Finding(NamedTuple):
    """A finding says whether the property holds. For a breach it has the indices concerned."""

    sentence: str
    agent: int | None = None
    other: int | None = None
    item: int | None = None

    def to_json(self) -> Json:
        return self._asdict()


class Fairness(Objective):
    """The largest ratio of what an agent is due to what it holds, or 1 if that is larger."""

    when_it_holds = ""

    def log_claims(self, play: Play) -> Floats:
        """Return each agent's log of due over held (batch × agents), which is NaN for 0/0."""
        raise NotImplementedError

    def claim(
        self, agent: int, values: np.ndarray, shares: np.ndarray, utility: Any, budgets: np.ndarray
    ) -> Claim:
        """Return the claim of an agent with these values for the items, in floats or rationals."""
        raise NotImplementedError

    def describe(self, claim: Claim, instance: Instance, shares: Floats) -> str:
        """Return the sentences that tell of a claim which is not met."""
        raise NotImplementedError

    def safe_shares(self, play: ExactPlay) -> Rows:
        """Return the ends of the enclosed shares that make the ratio least."""
        return play.shares

    def unclamped(self, play: Play) -> Floats:
        """Return the log ratios before they are raised to 0, which leaves search a slope."""
        logs = self._log_claims(play).max(axis=1)
        rounding = _ROUNDING + _ROUNDING_AN_ITEM * play.worth.shape[1]
        logs[np.abs(logs) <= rounding] = 0.0
        return np.where(logs == np.inf, logs, logs.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))

    def log_ratios(
        self, play: Play, floors: Floats | None = None, duals: Floats | None = None
    ) -> Floats:
        return np.maximum(self.unclamped(play), 0.0)

    def proven_ratio(self, instance: ExactInstance, play: ExactPlay, optimal: Floats) -> Rational:
        floats = instance.in_floats()
        ends = self.safe_shares(play)
        rounded = np.array([nearest_floats(row) for row in ends])
        # Any agent gives a lower bound, so floats may choose the few that are worked out.
        logs = self._log_claims(_batch_of(floats, rounded))[0]
        is_fed = [bool(utility) for utility in play.utilities]
        shares = np.array(ends, dtype=object)
        budgets = np.array(instance.budgets, dtype=object)
        ratio = ONE
        for agent in np.lexsort((is_fed, -logs))[:_PROVED_AGENTS].tolist():
            values = np.array([row[agent] for row in instance.worth], dtype=object)
            claim = self.claim(agent, values, shares, play.utilities[agent], budgets)
            if claim.due and not claim.held:
                return math.inf
            if claim.due > ratio * claim.held:
                ratio = claim.due / claim.held
        return ratio

    def finding(self, instance: Instance, shares: Floats) -> Finding:
        """Return the worst breach in a play, or that there is none."""
        play = _batch_of(instance, shares)
        if self.log_ratios(play)[0] == 0:
            return Finding(self.when_it_holds)
        agent = int(self._log_claims(play)[0].argmax())
        with np.errstate(over="ignore"):
            claim = self.claim(
                agent, instance.worth[:, agent], shares, play.utilities[0, agent], play.budgets
            )
            return Finding(self.describe(claim, instance, shares), agent, claim.other, claim.item)

    def _log_claims(self, play: Play) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = self.log_claims(play)
        return np.where(np.isnan(logs), -np.inf, logs)  # who is due nothing has no complaint


def _batch_of(instance: Instance, shares: Floats) -> Play:
    utilities = (instance.worth * shares).sum(axis=0)
    return Play(instance.worth[None], shares[None], utilities[None], instance.weights)


def log_fair_shares(play: Play) -> Floats:
    """Return the logarithm of each agent's part, by weight, of its total."""
    return np.log(play.worth.sum(axis=1)) + np.log(play.budgets)


def amount_text(amount: float, claim: Claim) -> str:
    """Return an amount with enough digits to tell what the claim is due from what it holds."""
    shortfall = 1 - claim.held / claim.due if claim.held < claim.due else 1
    return f"{amount:.{max(_DIGITS, 2 - math.floor(math.log10(shortfall)))}g}"


def piece_text(claim: Claim, shares: Floats) -> str:
    """Return the name of the item, or the piece of it, that a claim takes away."""
    assert claim.item is not None
    share = shares[claim.item, claim.other]
    item = f"item {claim.item + 1:,}"
    return item if share == 1 else f"a share of {share:.3g} in {item}"
