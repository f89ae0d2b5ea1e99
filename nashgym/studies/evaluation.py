"""Playing and proving one instance, to make a `Replay` or a `Verification`."""

import math
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nashgym.allocators.base import ALLOCATORS
from nashgym.constraints.base import Constraint
from nashgym.core.display import finite_or_none
from nashgym.core.errors import AllocatorError, UserCodeError
from nashgym.core.instance import (
    EACH_RUN,
    EXACT,
    OF_AN_ALLOCATOR,
    Instance,
    Origin,
    is_told_totals,
    origin_of,
    predictions_for,
)
from nashgym.core.specs import is_same_spec
from nashgym.game.home_game import notes_on_instance
from nashgym.game.outcome import Outcome
from nashgym.game.randomness import DOES_NOT_REPEAT, Randomness
from nashgym.numeric.rationals import rationals
from nashgym.objectives.base import OBJECTIVES, Objective
from nashgym.objectives.fairness import Fairness, Finding
from nashgym.proofs.exact_facts import ExactFacts
from nashgym.proofs.exact_play import FULL_EFFORT
from nashgym.proofs.proof import Proof, Prover
from nashgym.results import narration
from nashgym.results.bounds import Bound, bounds_on, refuted_bounds
from nashgym.results.joint import JointReplay
from nashgym.results.replay import Replay, WrongPredictions
from nashgym.results.verification import Verification
from nashgym.usercode.constraints import announced_by
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import Rule, as_rule
from nashgym.version import __version__

# A second play, on the true totals, may take this many calls of a rule, or this many values of one
# that plays in batches. Either is a small part of a second.
_CHEAP_CALLS = 10_000
_CHEAP_VALUES = 1_000_000


class Source(NamedTuple):
    """What it takes to play a replay's instance again."""

    rule: Rule
    objective: Objective
    seed: int


# A replay holds no code, but `latex_table` must play it exactly, and no spec finds a lambda.
_SOURCES: WeakKeyDictionary[Replay, Source] = WeakKeyDictionary()


def make_replay(outcome: Outcome) -> Replay:
    """Return the data of an outcome, with all that only its rule and objective can tell."""
    try:
        is_randomised = outcome.is_randomised
    except AllocatorError:  # a fault in a further run must not cost the result of this one
        is_randomised = True
    wrong = _wrong_predictions(outcome)
    replay = Replay(
        instance=outcome.instance,
        allocator=outcome.allocator,
        objective=outcome.objective,
        shares=outcome.shares,
        utilities=outcome.utilities,
        optimum=outcome.optimum,
        hindsight=outcome.hindsight,
        log_ratio=outcome.log_ratio,
        objective_title=outcome.scorer.title,
        estimate=outcome.runs.is_randomised,
        is_randomised=is_randomised,
        bounds=bounds_on(outcome),
        notes=_notes(outcome, is_misled=wrong is not None),
        finding=_finding(outcome),
        parameters=outcome.rule.played_parameters,
        wrong_predictions=wrong,
        score=outcome.runs.score,
        interval=outcome.interval,
        starved_fraction=outcome.starved_fraction,
    )
    remember_source(replay, Source(outcome.rule, outcome.scorer, outcome.seed))
    return replay


def _wrong_predictions(outcome: Outcome) -> WrongPredictions | None:
    """Return None if the predictions are the totals, or if the rule plays alike with those."""
    instance = outcome.instance
    rule = outcome.rule
    if instance.has_exact_predictions or not rule.may_use_predictions:
        return None
    with np.errstate(over="ignore"):
        errors = instance.totals / predictions_for(instance)
    wrong = WrongPredictions(least=float(errors.min()), most=float(errors.max()))
    most_items = _CHEAP_VALUES / instance.agents if rule.is_cheap else _CHEAP_CALLS
    if instance.items * outcome.runs.count > most_items:
        return wrong
    try:
        truthful = Outcome(
            instance.replace(predictions=None),
            rule,
            outcome.scorer,
            outcome.seed,
            outcome.optimum,
            runs=outcome.runs,
        )
    except UserCodeError:  # a fault in a further run must not cost the result of this one
        return wrong
    if np.array_equal(truthful.shares, outcome.shares):
        return None
    return replace(wrong, ratio_with_true_totals=truthful.ratio)


def _finding(outcome: Outcome) -> Finding | None:
    if not isinstance(outcome.scorer, Fairness):
        return None
    if outcome.worst_run is not None:
        finding = outcome.scorer.finding(outcome.instance, outcome.worst_run)
        return finding._replace(sentence=f"{finding.sentence} That is of the worst run.")
    finding = outcome.scorer.finding(outcome.instance, outcome.shares)
    if not outcome.runs.is_randomised:
        return finding
    if finding.agent is not None and outcome.interval and outcome.interval[0] <= 1:
        return Finding("No breach is shown: the interval of the estimate includes 1.")
    return finding._replace(sentence=f"{finding.sentence} That is of the estimated mean shares.")


def _notes(outcome: Outcome, is_misled: bool) -> list[str]:
    notes = list(outcome.instance.notes)
    if is_misled or (outcome.rule.may_use_predictions and outcome.instance.has_exact_predictions):
        notes += narration.on_predictions(outcome.instance)
    notes += _changed_defaults(outcome)
    notes += notes_on_instance(outcome.rule, outcome.instance, outcome.scorer)
    if outcome.rule.may_use_items:
        notes += narration.on_idle_items(outcome.instance)
    notes += narration.on_underflow(outcome)
    if outcome.runs.is_randomised:
        kind = "runs" if outcome.escapes_the_seed else "seeded runs"
        notes.append(f"An estimate: the shares are the mean of {outcome.runs.count} {kind}.")
    if outcome.escapes_the_seed:
        notes.append(DOES_NOT_REPEAT)
    return notes


def _changed_defaults(outcome: Outcome) -> list[str]:
    """Return a note if the spec that the instance records now stands for other parameters."""
    origin = origin_of(outcome.instance)
    rule = outcome.rule
    if not (origin.allocator and origin.parameters) or origin.parameters == rule.played_parameters:
        return []
    if not is_same_spec(origin.allocator, rule.spec):
        return []
    return narration.on_parameters(
        origin.parameters, "The instance was found with other parameters"
    )


def labelled(
    replay: Replay,
    constraint: str | None,
    adversary: str | None,
    seed: int | None,
    *,
    prediction_mode: str | None = None,
) -> Replay:
    """Return the replay with an instance that records the game and the ratio.

    The prediction mode is by default the one that the instance records.
    """
    instance = replay.instance
    is_exact = (prediction_mode or origin_of(instance).prediction_mode) == EXACT
    if is_exact and instance.predictions is None:
        instance = instance.replace(predictions=instance.totals)
    ratio = finite_or_none(replay.ratio)
    origin = Origin(
        allocator=replay.allocator,
        constraint=constraint,
        objective=replay.objective,
        adversary=adversary,
        seed=seed,
        ratio=ratio,
        starved=() if ratio else tuple(replay.starved),
        nashgym_version=__version__,
        prediction_mode=EXACT if is_exact else None,
        parameters=replay.parameters or None,
        score=replay.score if replay.estimate or replay.score == EACH_RUN else None,
        interval=stored_interval(replay.interval),
        starved_fraction=replay.starved_fraction,
    )
    result = replace(replay, instance=instance.replace(origin=origin))
    remember_source(result, _SOURCES[replay])
    return result


def joined(replays: list[Replay]) -> JointReplay:
    """Return labelled replays of one instance as one, whose instance records every allocator."""
    instance = replays[0].instance
    together = JointReplay(instance, replays)
    origins = [origin_of(replay.instance) for replay in replays]
    listed = [Origin(**{key: getattr(each, key) for key in OF_AN_ALLOCATOR}) for each in origins]
    ratio = finite_or_none(together.ratio)
    origin = replace(
        origins[0],
        allocator=None,
        parameters=None,
        allocators=tuple(listed),
        ratio=ratio,
        starved=() if ratio else tuple(together.starved),
        score=next(filter(None, (each.score for each in origins)), None),
        interval=stored_interval(together.interval),
        starved_fraction=together.starved_fraction,
    )
    return replace(together, instance=instance.replace(origin=origin))


def stored_interval(interval: tuple[float, float] | None) -> tuple[float, float] | None:
    """Return the interval as a file holds it: None if it is unbounded."""
    return interval if interval and interval[0] > 0 and interval[1] < math.inf else None


def remember_source(replay: Replay, source: Source) -> None:
    _SOURCES[replay] = source


def source_of(replay: Replay) -> Source | None:
    """Return what played a replay, or None if that was a user's code in another process."""
    if replay in _SOURCES:
        return _SOURCES[replay]
    if ALLOCATORS.is_built_in(replay.allocator) and OBJECTIVES.is_built_in(replay.objective):
        return Source(as_rule(replay.allocator), as_objective(replay.objective), seed=0)
    return None


def make_verification(
    instance: Instance,
    rule: Rule,
    constraint: Constraint,
    objective: Objective,
    claim: Origin | None = None,
    effort: float = FULL_EFFORT,
) -> Verification:
    """Play an instance in floats and exactly, and set the proof beside a stored `claim`."""
    seed = (claim.seed or 0) if claim else 0
    outcome = Outcome(instance, rule, objective, seed)
    proof = Prover(outcome, constraint, effort).prove()
    announced = None
    if proof.ratio_as_announced is not None:
        announced = tuple(announced_by(constraint, instance.items, instance.weights).tolist())
    may_be_misled = rule.may_use_predictions and not is_told_totals(instance)
    exceeded = _exceeded_bounds(outcome, proof)
    is_exact = not (proof.proven.why_float_play or proof.proven.why_float_ratio)
    return Verification(
        replay=make_replay(outcome),
        proof=proof,
        constraint=constraint.spec,
        claim=claim,
        refutes=exceeded if is_exact else [],
        may_refute=[] if is_exact else exceeded,
        misprediction=constraint.misprediction(instance) if may_be_misled else None,
        announced=announced,
        draws_idly=outcome.randomness is Randomness.IDLE,
    )


def _exceeded_bounds(outcome: Outcome, proof: Proof) -> list[Bound]:
    if proof.is_randomised or proof.ratio_as_meant or not proof.ruling.legal:
        return []
    facts = ExactFacts(proof.proven.instance, rationals(outcome.optimum.utilities))
    return refuted_bounds(outcome.rule, outcome.scorer, facts, proof.proven.ratio)
