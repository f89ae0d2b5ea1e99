"""The exact re-check of an outcome: legality, the play and a lower bound on the ratio."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
from gmpy2 import mpq

from nashgym.constraints.base import Constraint, Ruling
from nashgym.constraints.free import Free
from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError
from nashgym.core.instance import Instance, is_told_totals
from nashgym.game.game import Match
from nashgym.game.outcome import Outcome
from nashgym.game.runs import MANY_RUNS, ONE_RUN, Runs
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.meter import UnprovedError
from nashgym.numeric.rationals import ONE, Row, decimal_down, float_down, rationals
from nashgym.numeric.solvers.optimum import solve
from nashgym.objectives.base import LARGEST_LOG_RATIO, Objective
from nashgym.proofs.exact_play import QUICK_EFFORT, play_as_meant, play_exactly
from nashgym.usercode.calls import NotExactError
from nashgym.usercode.constraints import announced_by
from nashgym.usercode.objectives import UserObjective
from nashgym.usercode.rules import Rule

# A stored ratio may have been typed with eight digits.
SAME_RATIO = 1e-7
# Nobody prints a table of more values than this, so its printed form needs no check.
_MOST_PRINTED = 5000
# Floats and rationals agree if no item moves an agent's utility by more than this part of it.
_AGREEMENT = 1e-9
# A float share below this has lost digits, or has become 0.
_UNDERFLOW = 1e-290
# If so many further runs all starve an agent, search has little left to gain.
_STARVED_RUNS = 128


@dataclass(frozen=True)
class ProvenPlay:
    """An exact play, with a lower bound on its ratio that is None if the ratio is unbounded.

    The reasons are None unless the allocator, or the objective, had to be run in floats.
    """

    instance: ExactInstance
    play: ExactPlay
    lower_bound: Decimal | None
    why_float_play: str | None
    why_float_ratio: str | None

    @property
    def ratio(self) -> float:
        """The lower bound as a float, also rounded down."""
        if self.lower_bound is None:
            return math.inf
        return min(float_down(self.lower_bound), math.exp(LARGEST_LOG_RATIO))

    @property
    def starved(self) -> list[int]:
        return [agent for agent, utility in enumerate(self.play.utilities) if not utility]

    def has_ratio(self, ratio: float) -> bool:
        return math.isclose(self.ratio, ratio, rel_tol=SAME_RATIO)


@dataclass(frozen=True)
class Proof:
    """What exact arithmetic found. Each other ratio is None unless it differs from the proven one.

    Attributes:
        ruling: whether the instance is legal in the game.
        proven: the play of the instance, or of its legal neighbour.
        is_randomised: whether the allocator has many plays, so that one of them proves nothing.
        disagreement: the index of the first item that float and exact play split differently.
        ratio_as_meant: the ratio if a float in the rule counts as the fraction that it stands for.
        rounded_constant: one such float.
        ratio_as_announced: the ratio with the game's predictions in place of the instance's.
        legal_as_written, written_disagreement: of the decimals that the values print as.
    """

    ruling: Ruling
    proven: ProvenPlay
    is_randomised: bool
    disagreement: int | None
    ratio_as_meant: float | None
    rounded_constant: float | None
    ratio_as_announced: float | None
    legal_as_written: bool
    written_disagreement: int | None


@dataclass(frozen=True)
class Prover:
    """Checks the float play `outcome` under a constraint. `effort` limits each exact play."""

    outcome: Outcome
    constraint: Constraint
    effort: float

    @property
    def rule(self) -> Rule:
        return self.outcome.rule

    @property
    def objective(self) -> Objective:
        return self.outcome.scorer

    def prove(self) -> Proof:
        given = _as_played(self.outcome.instance)
        ruling = self._rule_on(given)
        proven = self._prove_play(ruling.nudged or given, self.outcome)
        disagreement = self._first_disagreement(proven.play)
        if not self.rule.is_built_in and proven.has_ratio(self.outcome.ratio):
            disagreement = None  # a rule that was written for floats has noise of its own
        legal_as_written, written_disagreement = self._check_as_written(given, ruling)
        ratio_as_announced = None
        if ruling.legal and not self.outcome.is_randomised:
            ruling, ratio_as_announced = self._compare_with_game(proven, ruling)
            legal_as_written &= ruling.legal
        ratio_as_meant, rounded_constant = self._as_meant(proven)
        return Proof(
            ruling=ruling,
            proven=proven,
            is_randomised=self.outcome.is_randomised,
            disagreement=disagreement,
            ratio_as_meant=ratio_as_meant,
            rounded_constant=rounded_constant,
            ratio_as_announced=ratio_as_announced,
            legal_as_written=legal_as_written,
            written_disagreement=written_disagreement,
        )

    def _rule_on(self, instance: ExactInstance) -> Ruling:
        stored = self.outcome.instance
        try:
            self.constraint.check_weights(stored.weights)
        except InputError as error:
            return Ruling(False, f"no game has these weights ({error})")
        if is_told_totals(stored) and not stored.has_exact_predictions:
            return Ruling(False, "its game has exact predictions, and these are not its totals")
        return _ruling(self.constraint, stored, instance, self.outcome.optimum.utilities)

    def _prove_play(self, instance: ExactInstance, outcome: Outcome) -> ProvenPlay:
        """Play exactly. `outcome`, the float play of the instance, gives the hindsight shares."""
        why_float_play: str | None = "it is randomised"
        if self.outcome.is_randomised:
            play = ExactPlay.of(instance, outcome.shares)
        else:
            play, why_float_play = play_exactly(self.rule, instance, self.effort, self.outcome.seed)
        return self._bounded(instance, play, outcome, why_float_play)

    def _bounded(
        self, instance: ExactInstance, play: ExactPlay, outcome: Outcome, why_float_play: str | None
    ) -> ProvenPlay:
        why_float_ratio = None
        try:
            bound = self._lower_bound(instance, play, outcome.hindsight.shares)
        except NotExactError as reason:
            bound = None if math.isinf(outcome.ratio) else decimal_down(mpq(outcome.ratio))
            why_float_ratio = str(reason)
        return ProvenPlay(instance, play, bound, why_float_play, why_float_ratio)

    def _lower_bound(
        self, instance: ExactInstance, play: ExactPlay, optimal: Floats
    ) -> Decimal | None:
        if self.objective.starvation_is_infinite and not all(play.utilities):
            return None
        bound = self.objective.proven_ratio(instance, play, optimal)
        if bound == math.inf:
            return None
        # A user's shares may sum to a hair more than 1, and a user's ratio may be anything.
        is_at_least_one = self.rule.is_built_in and not isinstance(self.objective, UserObjective)
        return decimal_down(max(mpq(bound), ONE) if is_at_least_one else mpq(bound))

    def _as_meant(self, proven: ProvenPlay) -> tuple[float | None, float | None]:
        """Return the ratio with the rule's floats as fractions, if it differs, and one of them."""
        if proven.why_float_play:
            return None, None
        instance = proven.instance
        play = play_as_meant(self.rule, instance, proven.play, self.effort, self.outcome.seed)
        if play is None:
            return None, None
        ratio = self._bounded(instance, play, self.outcome, None).ratio
        if proven.has_ratio(ratio):
            return None, None
        return ratio, proven.play.rounded_constant or play.rounded_constant

    def _compare_with_game(self, proven: ProvenPlay, ruling: Ruling) -> tuple[Ruling, float | None]:
        """Return the ruling, and the ratio with the game's predictions if that is another.

        A rescaled copy of one of the game's instances is legal only if it has the same ratio.
        """
        instance = proven.instance
        if ruling.scale is not None:
            instance = _rescaled(instance, ruling.scale)
            if (ratio := self._other_ratio(proven, instance)) is not None:
                reason = (
                    "the game has this instance only on another scale, and there the ratio is "
                    + ("unbounded" if math.isinf(ratio) else f"{ratio:.6g}")
                )
                return Ruling(False, reason), None
        stored = self.outcome.instance
        if is_told_totals(stored):
            return ruling, None
        announced = rationals(announced_by(self.constraint, stored.items, stored.weights))
        names_no_game = instance.predictions is None and type(self.constraint) is Free
        is_told_otherwise = (instance.predictions or instance.totals) != announced
        if names_no_game or not (is_told_otherwise and self.rule.may_use_predictions):
            return ruling, None
        return ruling, self._other_ratio(proven, replace(instance, predictions=announced))

    def _other_ratio(self, proven: ProvenPlay, instance: ExactInstance) -> float | None:
        outcome = Outcome(instance.in_floats(), self.rule, self.objective, self.outcome.seed)
        ratio = self._prove_play(instance, outcome).ratio
        return None if proven.has_ratio(ratio) else ratio

    def _check_as_written(self, given: ExactInstance, ruling: Ruling) -> tuple[bool, int | None]:
        """Return the legality and the first disagreement of the values as a paper prints them."""
        instance = self.outcome.instance
        is_printable = instance.values.size <= _MOST_PRINTED
        written = _as_played(instance, as_written=True) if is_printable else given
        if written == given:
            return ruling.legal, None
        legal = self._rule_on(written).legal
        if self.outcome.is_randomised:
            return legal, None
        play, _ = play_exactly(self.rule, written, self.effort, self.outcome.seed, as_meant=True)
        return legal, self._first_disagreement(play)

    def _first_disagreement(self, play: ExactPlay) -> int | None:
        worth = self.outcome.instance.worth
        shares = self.outcome.shares
        return first_disagreement(play, worth, shares, self.objective.starvation_is_infinite)


def _as_played(instance: Instance, as_written: bool = False) -> ExactInstance:
    """Return an instance in rationals. Exact predictions are its exact totals, and no floats."""
    exact = ExactInstance.of(instance, as_written)
    is_exact = is_told_totals(instance) and instance.has_exact_predictions
    return replace(exact, predictions=None) if is_exact else exact


def _ruling(
    constraint: Constraint, stored: Instance, exact: ExactInstance, optimal: Floats
) -> Ruling:
    """Rule on `exact`, a reading of `stored`. Exact predictions make nothing else legal."""
    if not is_told_totals(stored):
        return constraint.rule_on(exact, rationals(optimal))
    announced = rationals(announced_by(constraint, stored.items, stored.weights))
    ruling = constraint.rule_on(replace(exact, predictions=announced), rationals(optimal))
    return replace(ruling, nudged=ruling.nudged and replace(ruling.nudged, predictions=None))


def _rescaled(instance: ExactInstance, factors: Row) -> ExactInstance:
    """Return the instance with each agent's values and prediction multiplied by its factor."""
    told = instance.predictions and [
        prediction * factor
        for prediction, factor in zip(instance.predictions, factors, strict=True)
    ]
    return replace(instance.with_agents_scaled(factors), predictions=told)


def legal_neighbour(constraint: Constraint, instance: Instance) -> ExactInstance:
    """Return the instance that a proof would be about."""
    exact = _as_played(instance)
    return _ruling(constraint, instance, exact, solve(instance).utilities).nudged or exact


def is_unbounded_exactly(match: Match, values: Floats) -> bool:
    """Return False if the ratio is infinite only by rounding, or by the luck of a few runs."""
    if len(match.members) > 1:
        return any(is_unbounded_exactly(member, values) for member in match.members)
    instance = match.game.instance(values)
    rule = match.allocator
    objective = match.game.objective
    if match.runs.scores_each:
        runs = match.runs.estimating(instance.items, _STARVED_RUNS)
        return Outcome(instance, rule, objective, runs=runs).ratio == math.inf
    runs = Runs(MANY_RUNS) if match.is_randomised else ONE_RUN
    try:
        exact = legal_neighbour(match.game.constraint, instance)
        if match.is_randomised:
            play = ExactPlay.of(exact, runs.play_instance(rule, exact.in_floats(), 0).shares[0])
        else:
            play, _ = play_exactly(rule, exact, QUICK_EFFORT)
        if objective.starvation_is_infinite:
            return not all(play.utilities)
        optimal = Outcome(instance, rule, objective, runs=runs).hindsight.shares
        return bool(objective.proven_ratio(exact, play, optimal) == math.inf)
    except (UnprovedError, NotExactError):
        return True


def first_disagreement(
    exact: ExactPlay, worth: Floats, shares: Floats, starvation_matters: bool = True
) -> int | None:
    """Return the first item that the float `shares` split differently enough to matter."""
    nearest = np.array([[float(share) for share in row] for row in exact.shares])
    utilities = np.minimum([float(u) for u in exact.utilities], (shares * worth).sum(axis=0))
    gaps = np.abs(nearest - shares)
    if not starvation_matters:
        gaps[gaps < _UNDERFLOW] = 0
    differs = (gaps * worth > _AGREEMENT * utilities).any(axis=1)
    if differs.any():
        return int(differs.argmax())
    # A share may be too small for a float and still keep an agent from starving.
    for agent in np.flatnonzero(utilities == 0) if starvation_matters else ():
        for item, row in enumerate(exact.shares):
            if row[agent] and worth[item, agent]:
                return item
    return None
