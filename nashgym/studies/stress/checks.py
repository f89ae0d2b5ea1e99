"""The checks of an allocator on one instance. They run inside a sandbox."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nashgym.constraints.base import CONSTRAINTS, Constraint
from nashgym.core.arrays import Floats
from nashgym.core.display import finite_or_none, ratio_text
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import EXACT, MEAN_SHARES, Instance, origin_of, predictions_for
from nashgym.core.specs import is_same_spec
from nashgym.game.game import GameOptions, Match
from nashgym.game.outcome import Outcome
from nashgym.game.randomness import (
    Randomness,
    randomness_of,
    seed_kept_generators,
    with_first_draws_undone,
)
from nashgym.game.referee import play_batch
from nashgym.game.runs import ONE_RUN, Runs
from nashgym.numeric.meter import UnprovedError
from nashgym.objectives.base import OBJECTIVES, Objective, Play
from nashgym.objectives.fairness import Fairness
from nashgym.proofs.exact_play import QUICK_EFFORT
from nashgym.results.bounds import TOLERANCE, bounds_on
from nashgym.results.breach import breach_text
from nashgym.results.fault import BREACH, CLAIM, LEAK, Fault
from nashgym.results.narration import part_text
from nashgym.studies.breaches import ROUNDING, is_beyond_noise
from nashgym.studies.evaluation import make_verification
from nashgym.studies.stress.probes import EVERYTHING, Scope
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals
from nashgym.usercode.tracebacks import definition_of

# Leaks show on short instances, so further plays go only to those of at most this many items.
_MOST_ITEMS_REPLAYED = 400
_MOST_ITEMS_WITH_DRAWS_UNDONE = 16  # undoing copies every generator's state at each call
# Shares that differ by less than this differ by rounding, as a sum over threads may.
_LEAST_LEAK = 1e-6
# A randomised allocator is screened on few runs, and what looks broken is tried on many.
_SCREENING_RUNS = 64
_CONFIRMING_RUNS = 4096
# This many standard deviations keep noise from breaking a true claim in thousands of probes.
_DEVIATIONS = 5.0
_ERRORS_IN_AN_INTERVAL = 1.96  # on each side, at 95%


@dataclass
class Checker:
    """The claims to check, and what is known so far of the allocator's `randomness`.

    A randomised allocator's claims take thousands of runs, so they are checked only on instances
    of up to `most_estimated` values. `required` is an objective that must not exceed 1.
    """

    seed: int
    max_ratio: float | None = None
    objective: Objective = field(default_factory=lambda: as_objective("nash"))
    constraints: Sequence[Constraint] = ()
    randomness: Randomness = Randomness.NONE
    most_estimated: float = math.inf
    scope: Scope = EVERYTHING
    score: str = MEAN_SHARES
    required: Objective | None = None

    def outside_the_games(self) -> "Checker":
        """Return a copy without the claims that cover only the games that were asked for."""
        return replace(self, max_ratio=None, required=None)

    @property
    def is_randomised(self) -> bool:
        return self.randomness.is_randomised

    @property
    def can_check_leaks(self) -> bool:
        """Whether one seed gives one play, so that any other play shows a leak."""
        return self.randomness is not Randomness.UNSEEDED

    def examine(self, rule: Rule, instance: Instance, claims: bool = True) -> Fault | None:
        """Return the first fault of the rule on the instance, and record if it is randomised."""
        first = None
        try:
            first = seeded_play(rule, instance, self.seed)
            fault = self._leak(rule, instance, first) if self.can_check_leaks else None
            is_too_large = self.is_randomised and instance.values.size > self.most_estimated
            if fault or is_too_large or not claims:
                return fault
            return self._breach(rule, instance) or self._broken_claim(rule, instance)
        except AllocatorError as error:
            fault = Fault.of(error)
            # A later play may fail on a variant, which only this instance leads to again.
            return fault if first is None else replace(fault, instance=instance)

    def _leak(self, rule: Rule, instance: Instance, first: Play) -> Fault | None:
        """Play the instance again; then after another episode; then beside that one."""

        def leak_in(shares: Floats, how: str) -> Fault | None:
            return leak_between(first.shares[0], shares, how, rule, instance)

        again = leak_in(shares_of(rule, instance, self.seed), "played a second time")
        if instance.items > _MOST_ITEMS_REPLAYED:
            return again
        other = Instance(instance.worth[::-1, ::-1] / 2, weights=instance.weights)
        other = self.scope.within_range(other)
        shares_of(rule, other, self.seed)
        after = leak_in(shares_of(rule, instance, self.seed), "played after another episode")

        def leak_beside(seed: int) -> Fault | None:
            shares = self._shares_beside(rule, instance, other, seed)
            return leak_in(shares, "played beside another episode")

        beside = None
        if not self.is_randomised:
            other_seed = self.seed + 1  # so that this play shows chance too
            beside = leak_beside(other_seed)
            if beside and (
                randomness_of(first, rule, other_seed, needs_draw=True) is not Randomness.NONE
            ):
                self.randomness = Randomness.RANDOMISED
                beside = None
        # A batched rule draws for all its members at once, so their draws cannot be parted.
        can_undo_draws = not rule.is_batched and instance.items <= _MOST_ITEMS_WITH_DRAWS_UNDONE
        if self.is_randomised and can_undo_draws:
            beside = leak_beside(self.seed)
        return again or after or beside

    def _shares_beside(self, rule: Rule, instance: Instance, other: Instance, seed: int) -> Floats:
        """Return the shares of `instance` as the second member of a batch."""
        worth = np.array([other.worth, instance.worth])
        predictions = np.array([other.totals, predictions_for(instance)])
        rng = np.random.default_rng(seed)
        seed_kept_generators(rule, seed)
        if self.is_randomised:
            rule = with_first_draws_undone(rule, rng)
        with seeded_globals(seed):
            return play_batch(rule, worth, predictions, instance.weights, rng).shares[1]

    def _breach(self, rule: Rule, instance: Instance) -> Fault | None:
        """Return a breach of the required property that is beyond rounding and noise."""
        origin = origin_of(instance)
        required = self.required
        if required is None and _is_of_a_breach(instance):
            required = as_objective(OBJECTIVES.stored(str(origin.objective)))
        if required is None or not self._is_legal(instance):
            return None
        constraint = self._named(origin.constraint or "free")
        runs = Runs(_SCREENING_RUNS, self.score) if self.is_randomised else ONE_RUN
        played = Outcome(instance, rule, required, self.seed, runs=runs)
        if played.ratio_of_all <= 1 + ROUNDING:
            return None
        if not self.is_randomised and played.is_randomised:
            self.randomness = Randomness.RANDOMISED  # one unlucky run is no breach of mean shares
            return self._breach(rule, instance)
        if self.is_randomised:
            told = EXACT if instance.has_exact_predictions else None
            size = instance.agents, instance.items
            game = GameOptions(constraint, *size, required, instance.weights, told).make()
            if not is_beyond_noise(Match(rule, game, runs), instance.worth):
                return None
            played = Outcome(instance, rule, required, self.seed, runs=runs.estimating(size[1]))
            standing = "That is an estimate, and is beyond its noise."
        else:
            try:
                check = make_verification(instance, rule, constraint, required, effort=QUICK_EFFORT)
            except UnprovedError:  # too long to prove, which is no reason to pass the rule
                standing = "It has had no exact check."
            else:
                if not check.legal or check.ratio <= 1 + ROUNDING:
                    return None
                standing = "It passes verify." if check.passed else "It does not pass verify."
        if played.ratio_of_all <= 1 + ROUNDING:
            return None
        message = f"allocator {rule.spec} breaches {required.spec} under {constraint.spec}: "
        message += f"the ratio is {breach_text(played.ratio_of_all)}. {standing}"
        if isinstance(required, Fairness) and not played.runs.scores_each:
            message += f" {required.finding(instance, played.shares).sentence}"
        origin = replace(
            origin,
            allocator=rule.spec,
            parameters=rule.played_parameters or None,
            objective=required.spec,
            ratio=finite_or_none(played.ratio),
            score=played.runs.stored_score,
            max_ratio=1.0,
        )
        return Fault(BREACH, message, instance.replace(origin=origin))

    def _broken_claim(self, rule: Rule, instance: Instance) -> Fault | None:
        for objective, cap in self._claims(rule, instance):
            for runs in (_SCREENING_RUNS, _CONFIRMING_RUNS) if self.is_randomised else (1,):
                seed = self.seed + runs - 1  # each number of runs draws afresh
                replay = Outcome(instance, rule, objective, seed, runs=Runs(runs, self.score))
                ratio = (
                    _least_ratio(replay, runs) if runs == _CONFIRMING_RUNS else replay.ratio_of_all
                )
                claim = _exceeded_claim(replay, ratio, cap)
                if claim is None:
                    break
                if not self.is_randomised and replay.is_randomised:
                    self.randomness = Randomness.RANDOMISED  # one unlucky run breaks no claim
                    return self._broken_claim(rule, instance)
            else:
                found = f"has {objective.spec} ratio {ratio_text(replay.ratio)}"
                if replay.starved and math.isinf(replay.ratio):
                    found = "starves an agent"
                if replay.starved_fraction:
                    found = f"starves an agent in {part_text(replay.starved_fraction)} of its runs"
                if self.is_randomised:
                    found += " (an estimate)"
                if cap:
                    instance = instance.replace(origin=replace(origin_of(instance), max_ratio=cap))
                return Fault(CLAIM, f"allocator {rule.spec} {found}, against {claim}", instance)
        return None

    def _claims(self, rule: Rule, instance: Instance) -> list[tuple[Objective, float | None]]:
        """Return each objective to measure, with the maximum claimed apart from any guarantee."""
        remembered = None if _is_of_a_breach(instance) else origin_of(instance).max_ratio
        max_ratio = self.max_ratio or remembered
        if max_ratio and not self._is_legal(instance):
            max_ratio = None
        specs = dict.fromkeys(each.objective for each in rule.guarantees() if each.kind == "finite")
        guaranteed = [(as_objective(spec), None) for spec in specs]
        return [*guaranteed, (self.objective, max_ratio)] if max_ratio else [*guaranteed]

    def _is_legal(self, instance: Instance) -> bool:
        """Return whether the instance's own game has it, without which no claim covers it."""
        if not (spec := origin_of(instance).constraint):
            return True
        constraint = self._named(spec)
        # Shrinking changes the totals, and may leave predictions that the game never makes.
        is_misled = not instance.has_exact_predictions and constraint.misprediction(instance)
        return not (is_misled or constraint.violation(instance))

    def _named(self, spec: str) -> Constraint:
        given = [each for each in self.constraints if is_same_spec(each.spec, spec)]
        return given[0] if given else as_constraint(CONSTRAINTS.stored(spec))


def _is_of_a_breach(instance: Instance) -> bool:
    """Return whether it was saved as a breach, which records its objective and a maximum of 1."""
    origin = origin_of(instance)
    return origin.max_ratio == 1 and origin.objective not in (None, "nash")


def seeded_play(rule: Rule, instance: Instance, seed: int, runs: Runs = ONE_RUN) -> Play:
    """Return a batch of one. The seed also reaches the generators that the rule keeps."""
    seed_kept_generators(rule, seed)
    return runs.play_instance(rule, instance, seed)


def shares_of(rule: Rule, instance: Instance, seed: int, runs: Runs = ONE_RUN) -> Floats:
    return seeded_play(rule, instance, seed, runs).shares[0]


def leak_between(
    first: Floats, again: Floats, how: str, rule: Rule, instance: Instance
) -> Fault | None:
    """Return a leak if two plays' shares differ. `how` says how the second was played."""
    differs = (np.abs(again - first) > _LEAST_LEAK).any(axis=1)
    if not differs.any():
        return None
    message = f"allocator {rule.spec}, item {differs.argmax() + 1}: "
    message += f"the shares change when the instance is {how}"
    return Fault(LEAK, message, instance, definition_of(rule.source))


def _least_ratio(replay: Outcome, runs: int) -> float:
    """Return a ratio that the true one is above, by Bernstein's inequality on each mean utility.

    If each run is scored, it is some standard errors below the estimate.
    """
    if replay.runs.scores_each:
        if replay.starved_fraction or not replay.interval:
            return math.inf
        errors = _DEVIATIONS / _ERRORS_IN_AN_INTERVAL
        return float(replay.ratio * (replay.ratio / replay.interval[1]) ** errors)
    totals = replay.instance.totals
    kept = np.minimum(replay.utilities / totals, 1)
    most = kept + _DEVIATIONS * np.sqrt(kept * (1 - kept) / runs) + _DEVIATIONS**2 / runs
    if replay.objective == "nash":
        shortfalls = np.log(replay.optimum.utilities / totals / np.minimum(most, 1))
        return math.exp(np.average(shortfalls, weights=replay.instance.weights))
    return replay.ratio * (kept / most).min() if kept.all() else 1.0


def _exceeded_claim(replay: Outcome, ratio: float, cap: float | None) -> str | None:
    for bound in bounds_on(replay):
        if replace(bound, ratio=ratio).exceeded:
            claim = "conjecture" if bound.conjecture else "guarantee"
            return f"its {claim} {bound.equation}"
    return f"the claimed maximum of {cap:g}" if cap and ratio > cap * (1 + TOLERANCE) else None
