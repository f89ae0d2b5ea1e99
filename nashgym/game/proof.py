"""The exact re-check of an outcome: legality, the play and a lower bound on the ratio."""

import math
from decimal import Decimal

from gmpy2 import mpq

from nashgym.allocators.guessing import GuessingAllocator
from nashgym.constraints.base import Constraint
from nashgym.game.exact_play import first_disagreement, play_exactly
from nashgym.game.outcome import Outcome
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.rationals import ONE, Row, decimal_down, float_down, rationals
from nashgym.objectives.base import LARGEST_LOG_RATIO, Objective
from nashgym.usercode.exactly import NotExactError
from nashgym.usercode.objectives import UserObjective
from nashgym.usercode.rules import Rule

# A stored ratio may have been typed with eight digits.
SAME_RATIO = 1e-7
_MOST_PRINTED = 5000


class Proof:
    """The facts of a `Verification`, which documents them."""

    def __init__(
        self,
        outcome: Outcome,
        rule: Rule,
        constraint: Constraint,
        objective: Objective,
        seed: int,
        effort: float,
    ) -> None:
        self._outcome, self._objective, self._constraint = outcome, objective, constraint
        self._rule, self._effort, self._seed = rule, effort, seed
        instance = outcome.instance
        given, optimal = ExactInstance.of(instance), rationals(outcome.optimum.utilities)
        self._ruling = constraint.rule_on(given, optimal)
        self.legal, self.nudged = self._ruling.legal, self._ruling.nudged is not None
        exact = self._ruling.nudged or given
        self._repeats = outcome.repeats()
        if self._repeats:
            play, self._why_floats = play_exactly(rule, exact, effort, seed)
        else:
            play, self._why_floats = ExactPlay.of(exact, outcome.shares), "it is randomised"
        self.exact_play = self._why_floats is None
        self.enclosed = play.highest_shares is not None
        self.disagreement = self._first_disagreement(play)
        self.starved = [agent for agent, utility in enumerate(play.utilities) if not utility]
        self._why_float_ratio: str | None = None
        self.lower_bound = self._bound(exact, play)
        if not rule.is_built_in and math.isclose(outcome.ratio, self.ratio, rel_tol=SAME_RATIO):
            self.disagreement = None  # a rule that was written for floats has noise of its own
        self._legal_as_written, self._written_disagreement = self._as_written(given, optimal)
        self.holds_as_written = (
            self._legal_as_written == self.legal and self._written_disagreement is None
        )

    @property
    def ratio(self) -> float:
        """The lower bound as a float, also rounded down; infinite if an agent starves."""
        if self.lower_bound is None:
            return math.inf
        return min(float_down(self.lower_bound), math.exp(LARGEST_LOG_RATIO))

    def _bound(self, exact: ExactInstance, play: ExactPlay) -> Decimal | None:
        outcome, objective, rule = self._outcome, self._objective, self._rule
        if self.starved and objective.starvation_is_infinite:
            return None
        try:
            bound = objective.proven_ratio(exact, play, outcome.hindsight.shares)
        except NotExactError as reason:
            bound, self._why_float_ratio = outcome.ratio, str(reason)
        if bound == math.inf:
            return None
        bound = mpq(bound)
        kind = rule.source if isinstance(rule.source, type) else type(rule.source)
        if issubclass(kind, GuessingAllocator) and "ratio" not in rule.parameters:
            bound *= 1 - mpq(1, 10**60)  # covers the 256-bit π in its probabilities
        is_at_least_one = rule.is_built_in and not isinstance(objective, UserObjective)
        return decimal_down(max(bound, ONE) if is_at_least_one else bound)

    def _as_written(self, given: ExactInstance, optimal: Row) -> tuple[bool, int | None]:
        """A paper prints 0.3 or 1/3, and those can tie or meet a limit where floats do not."""
        instance = self._outcome.instance
        is_printable = instance.values.size <= _MOST_PRINTED
        written = ExactInstance.of(instance, as_written=True) if is_printable else given
        if written == given:
            return self.legal, None
        legal = self._constraint.rule_on(written, optimal).legal
        if not self._repeats:
            return legal, None
        play, _ = play_exactly(self._rule, written, self._effort, self._seed)
        return legal, self._first_disagreement(play)

    def _first_disagreement(self, play: ExactPlay) -> int | None:
        outcome, matters = self._outcome, self._objective.starvation_is_infinite
        return first_disagreement(play, outcome.instance.worth, outcome.shares, matters)
