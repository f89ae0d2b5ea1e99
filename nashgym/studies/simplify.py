"""`simplify`: shrink an instance while it stays legal and keeps most of its ratio."""

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike

from nashgym.constraints.base import Constraint
from nashgym.core.arrays import Floats
from nashgym.core.display import Alert, short_form
from nashgym.core.errors import InputError, Interrupted, brief, require, without_numpy
from nashgym.core.instance import EXACT, Instance, Origin, is_told_totals, origin_of
from nashgym.core.progress import Progress, silent
from nashgym.game.outcome import Outcome
from nashgym.game.runs import Runs
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.meter import UnprovedError
from nashgym.numeric.rationals import rationals
from nashgym.numeric.solvers.optimum import solve
from nashgym.objectives.base import Objective, Play
from nashgym.objectives.fairness import Fairness
from nashgym.processes.supervisor import deferred_interrupt
from nashgym.proofs.exact_play import QUICK_EFFORT
from nashgym.results import narration
from nashgym.results.bounds import TOLERANCE, Bound
from nashgym.results.simplification import Simplification, breach_complexity, complexity
from nashgym.studies import shrink_steps
from nashgym.studies.estimates import fair_replay
from nashgym.studies.evaluation import labelled, make_replay, make_verification
from nashgym.studies.stored_game import (
    allocator_for,
    as_played_under,
    constraint_for,
    load_with_weights,
    objective_for,
    score_for,
    with_predictions,
)
from nashgym.usercode.calls import watched
from nashgym.usercode.constraints import ConstraintLike, announced_by
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.rules import AllocatorLike, Rule

# Each trial solves the instance, and nobody reads a table of this size.
_MOST_VALUES = 200_000
# A trial costs more on a large instance, so there are fewer, and each step gets its part of them.
_MOST_TRIALS = 40_000
_LEAST_TRIALS = 120
_TRIED_VALUES = 3_000_000
_TURNS = 20  # a step's turn is this many times shorter than all the trials
# Trials of a randomised rule need only be ranked, so they get fewer runs than its result.
_TRIAL_RUNS = 256
# An instance whose least total lies between these keeps its scale.
_LEAST_READABLE = 0.1
_MOST_READABLE = 100
# The parts of the slack in the ratio that may be spent by the end of each round.
_SLACK_PARTS = (0.02, 0.3, 1.0)
_CANDIDATES = 8  # a step chooses among its first few that will do
_ROUNDING = 1e-9  # of a log ratio, when only the scale changes
_LARGEST_VALUE = 1e300  # sums of larger ones overflow
# A counterexample stays clearly above its bound.
_REFUTING_MARGIN = 10 * TOLERANCE
# A breach of a fairness property stays plain to see: this log ratio, or most of a slighter one.
_PLAIN_BREACH = math.log(1.01)
_MOST_OF_A_BREACH = 0.9


class _Default(float):
    """A default of this type can be told from the same number given by the caller."""


_DEFAULT_KEEP = _Default(0.99)


class _Style(NamedTuple):
    """A style is the steps to try, what simpler means, and when the slack in the ratio is spent."""

    steps: tuple[shrink_steps.Step, ...]
    complexity: Callable[[Floats], tuple[int, ...]]
    slack_parts: tuple[float, ...]
    decisive: int | None  # the counts of `complexity` up to this one go before a higher ratio


_FOR_A_RATIO = _Style(shrink_steps.STEPS, complexity, _SLACK_PARTS, decisive=-1)
_FOR_A_BREACH = _Style(
    shrink_steps.BREACH_STEPS, breach_complexity, slack_parts=(1.0,), decisive=None
)


@watched
def simplify(
    instance: Any,
    allocator: AllocatorLike | None = None,
    *,
    constraint: ConstraintLike | None = None,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    keep: float | None = _DEFAULT_KEEP,
    patience: float | None = None,
    progress: Progress = silent,
    predictions: str | None = None,
    score: str | None = None,
) -> Simplification:
    """Return a smaller, rounder instance that is legal and has at least `keep` of the ratio.

    What is not given comes from the instance. A starved agent stays starved, and what refutes
    a guarantee or breaches a fairness property still does. Supplies are folded into the values.

    Args:
        instance: an `Instance`, or anything that `load` reads.
        allocator, constraint, objective, weights: by default those that the instance records.
        keep: the part of the ratio that must remain. Of `ef1`, `prop1` and `fair-share`, only the
            breach must, unless this is given.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        progress: called with the part done and a status.
        predictions: "announced" or "exact", to simplify it in that game and not in the recorded
            one. Exact predictions follow the totals as the instance shrinks.
        score: of a randomised allocator, "mean-shares" or "each-run". By default the recorded one.
    """
    instance = with_predictions(load_with_weights(instance, weights), predictions, constraint)
    keep = None if keep is _DEFAULT_KEEP else without_numpy(keep)
    require(
        keep is None or (isinstance(keep, int | float) and 0 < keep <= 1),
        f"keep must be above 0 and at most 1, not {brief(keep)}",
    )
    require(
        instance.values.size <= _MOST_VALUES,
        f"simplify takes up to {_MOST_VALUES:,} values, not {instance.values.size:,}",
    )
    origin = origin_of(instance)
    rule = allocator_for(instance, allocator)
    goal = objective_for(instance, objective)
    limits = constraint_for(instance, constraint)
    seed = origin.seed or 0
    instance = as_played_under(instance, limits)
    problem = limits.violation(_as_judged(instance, limits))
    require(problem is None, f"the instance is illegal under {limits.spec}: {problem}")
    once = Runs(score=score_for(instance, score))
    before = fair_replay(instance, rule, goal, seed, once.score)
    # Trials share their seed, but not that of the result, which must not gain from their luck.
    runs = once.estimating(instance.items, _TRIAL_RUNS) if before.is_randomised else once
    trial_seed = seed + 1 if before.is_randomised else seed
    refuted = [bound for bound in before.bounds if bound.refuted]
    targets = [math.log(max(bound.value or 1, 1)) + _REFUTING_MARGIN for bound in refuted]
    log_ratio = Outcome(instance, rule, goal, trial_seed, runs=runs).log_ratio
    target = min(max([_least_log_ratio(goal, log_ratio, keep), *targets]), log_ratio)
    shrinker = _Shrinker(
        instance=instance,
        rule=rule,
        runs=runs,
        constraint=limits,
        objective=goal,
        target=target,
        seed=trial_seed,
        refuted=_names(refuted),
        style=_FOR_A_BREACH if isinstance(goal, Fairness) and keep is None else _FOR_A_RATIO,
    )
    with deferred_interrupt() as pressed:
        simple = shrinker.run(progress, pressed)
    final_runs = once.estimating(simple.items) if before.is_randomised else once
    after = make_replay(Outcome(simple, rule, goal, seed, runs=final_runs))
    after = labelled(after, limits.spec, origin.adversary, origin.seed)
    verified = not before.is_randomised and shrinker.verifies(simple)
    notes: list[str] = []
    if before.is_randomised:
        notes.append(f"{narration.NOT_REPEATABLE}.")
    elif not verified:
        notes.append(Alert("It does not pass verify cleanly; run that to see why."))
    elif not _is_legal_as_printed(limits, _as_judged(simple, limits)):
        notes.append(f"As printed, it meets {limits.spec} only to within 1e-12.")
    result = Simplification(
        instance=after.instance, replay=after, before=before, verified=verified, notes=notes
    )
    if pressed.is_set():
        raise Interrupted(result)
    return result


def _least_log_ratio(objective: Objective, log_ratio: float, keep: float | None) -> float:
    """Return the log ratio that a simpler instance must have."""
    if not isinstance(objective, Fairness) or log_ratio == math.inf:
        return log_ratio + math.log(keep or _DEFAULT_KEEP)
    breach = min(_MOST_OF_A_BREACH * log_ratio, _PLAIN_BREACH)
    return breach if keep is None else max(breach, log_ratio + math.log(keep))


def _as_judged(instance: Instance, constraint: Constraint) -> Instance:
    """Return the instance that a constraint rules on. Exact predictions make nothing else legal."""
    if not is_told_totals(instance):
        return instance
    return instance.replace(predictions=announced_by(constraint, instance.items, instance.weights))


def _is_legal_as_printed(constraint: Constraint, instance: Instance) -> bool:
    """Return whether the digits of its LaTeX table meet the constraint exactly."""
    printed = [[mpq(Fraction(short_form(x))) for x in row] for row in instance.worth.tolist()]
    exact = replace(ExactInstance.of(instance, as_written=True), worth=printed)
    ruling = constraint.rule_on(exact, rationals(solve(instance).utilities))
    return ruling.legal and ruling.nudged is None


def _names(bounds: list[Bound]) -> set[tuple[str, str]]:
    return {(bound.guarantee.formula, bound.guarantee.source) for bound in bounds}


class _Shrinker:
    """Holds the simplest instance so far whose log ratio is at least `target`."""

    def __init__(
        self,
        instance: Instance,
        rule: Rule,
        runs: Runs,
        constraint: Constraint,
        objective: Objective,
        target: float,
        seed: int,
        refuted: set[tuple[str, str]],
        style: _Style,
    ) -> None:
        self.style = style
        self.rule = rule
        self.constraint = constraint
        self.objective = objective
        self.target = target
        self.seed = seed
        self.trials = 0
        self.runs = runs
        self.refuted = refuted
        affordable = _TRIED_VALUES // (instance.values.size * runs.count)
        self.most_trials = int(np.clip(affordable, _LEAST_TRIALS, _MOST_TRIALS))
        self.limit = self.most_trials
        # Of its origin, a trial keeps only that its predictions follow its totals.
        self.origin = Origin(prediction_mode=EXACT) if is_told_totals(instance) else None
        self.best = instance.replace(values=instance.worth, supplies=None, origin=self.origin)
        announced = announced_by(constraint, instance.items, instance.weights)
        told = instance.predictions
        self.is_announced = not self.origin and told is not None and np.array_equal(told, announced)
        self.was_well_predicted = constraint.misprediction(_as_judged(instance, constraint)) is None
        # A breach that is due to an agent with nothing says less than one in which all are fed.
        self.feeds_all = isinstance(objective, Fairness) and self._play(self.best).utilities.all()
        self.starves_some = runs.scores_each and bool(self._outcome(self.best).starved_fraction)

    def run(self, progress: Progress, stop: threading.Event) -> Instance:
        """Shrink the instance, cheap steps first, because the slack in the ratio is spent once."""
        original = self._score(self.best)
        self._drop_idle_scale(original)
        for part in self.style.slack_parts:
            target = original
            if original != math.inf:
                target += part * (self.target - original)
            while self._pass_through_steps(target, progress, stop):
                pass
        reordered = self._told(self._with_agents_in(shrink_steps.telling_order(self.best.values)))
        keeps_ratio = self._keeps(self._score(reordered), self.target)
        return reordered if keeps_ratio and self.verifies(reordered) else self.best

    def _pass_through_steps(self, target: float, progress: Progress, stop: threading.Event) -> bool:
        """Take each step for as long as it helps, and return whether any did."""
        before = self.best
        for step in self.style.steps:
            if self.most_trials < _MOST_TRIALS:
                self.limit = min(self.trials + self.most_trials // _TURNS, self.most_trials)
            while self.trials < self.limit and not stop.is_set() and self._take(step, target):
                progress(self.trials / self.most_trials, f"{self.best.items} items left")
        return self.best is not before

    def _drop_idle_scale(self, original: float) -> None:
        """Undo a scale that nothing depends on, which search lets drift by many decades."""
        if _LEAST_READABLE <= self.best.totals.min() <= _MOST_READABLE:
            return
        trial = next(iter(self._legal_forms(shrink_steps.on_unit_scale(self.best.values))), None)
        if trial and self._keeps(self._score(trial), original - _ROUNDING) and self.verifies(trial):
            self.best = trial

    def _take(self, step: shrink_steps.Step, target: float) -> bool:
        """Move to the simplest, and then hardest, of the step's first few good candidates."""
        simpler_than = self.style.complexity(self.best.values)
        ranked: list[tuple[tuple[int, ...], float, int, Instance]] = []
        for values in step(self.best.values):
            for trial in self._legal_forms(values):
                size = self.style.complexity(trial.values)
                if size < simpler_than and self._keeps(score := self._score(trial), target):
                    ranked.append((size[: self.style.decisive], -score, len(ranked), trial))
                    break
            if len(ranked) >= _CANDIDATES or self.trials >= self.limit:
                break
        for *_, trial in sorted(ranked):
            if not self.verifies(trial):
                # The float of 1/3 is below a limit of 1/3. Its neighbour inside prints the same.
                inside = self.constraint.projected(trial.values, trial.weights)
                trial = trial.replace(values=inside, origin=self.origin)
                is_simpler = self.style.complexity(trial.values) < simpler_than
                if not (
                    is_simpler and self._keeps(self._score(trial), target) and self.verifies(trial)
                ):
                    continue
            self.best = trial
            return True
        return False

    def _keeps(self, score: float, target: float) -> bool:
        """Return whether a score will do. Starvation is no simpler form of a finite ratio."""
        return score >= target and (score < math.inf or target == math.inf)

    def _legal_forms(self, values: Floats) -> Iterable[Instance]:
        """Yield what is legal of: the values, two forms with the old totals, and the projection."""
        self.trials += 1
        if not (values.any(axis=0).all() and values.max() < _LARGEST_VALUE):
            return
        totals = self.best.totals
        for form in (
            values,
            shrink_steps.topped_up(values, totals),
            values * (totals / values.sum(axis=0)),
            self.constraint.projected(values, self.best.weights),
        ):
            try:
                trial = self.best.replace(
                    values=shrink_steps.as_written(form), supplies=None, origin=self.origin
                )
            except InputError:  # out of range
                continue
            trial = self._told(trial)
            judged = _as_judged(trial, self.constraint)
            drifted = self.was_well_predicted and self.constraint.misprediction(judged)
            if not (drifted or self.constraint.violation(judged)):
                yield trial

    def _told(self, trial: Instance) -> Instance:
        """Return a trial with what its own game announces, if the original had that too."""
        if not self.is_announced:
            return trial
        return trial.replace(predictions=announced_by(self.constraint, trial.items, trial.weights))

    def _play(self, trial: Instance) -> Play:
        return self.runs.play_instance(self.rule, trial, self.seed)

    def _outcome(self, trial: Instance) -> Outcome:
        return Outcome(trial, self.rule, self.objective, self.seed, runs=self.runs)

    def _score(self, trial: Instance) -> float:
        if self.runs.scores_each:
            outcome = self._outcome(trial)
            starves_alike = bool(outcome.starved_fraction) == self.starves_some
            is_fed = not (self.feeds_all and outcome.starved)
            return outcome.log_ratio if starves_alike and is_fed else -math.inf
        play = self._play(trial)
        if self.feeds_all and not play.utilities.all():
            return -math.inf
        return float(self.objective.log_ratios(play)[0])

    def verifies(self, trial: Instance) -> bool:
        """Return whether a trial passes, as floats and as the decimals that a paper prints."""
        if self.runs.is_randomised:  # an estimate has no proof
            return True
        try:
            check = make_verification(
                trial, self.rule, self.constraint, self.objective, effort=QUICK_EFFORT
            )
        except UnprovedError:
            return False
        refuted = _names([bound for bound in check.replay.bounds if bound.refuted])
        is_clean = check.passed and check.disagreement is None and check.holds_as_written
        return is_clean and self.refuted <= refuted

    def _with_agents_in(self, order: list[int]) -> Instance:
        best = self.best
        return best.replace(
            values=best.values[:, order],
            weights=best.weights[order],
            predictions=None if best.predictions is None else best.predictions[order],
            agent_names=best.agent_names and [best.agent_names[agent] for agent in order],
            origin=self.origin,
        )
