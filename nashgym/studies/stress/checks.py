"""What is checked on one instance. These run inside a sandbox."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nashgym.constraints.base import CONSTRAINTS, Constraint
from nashgym.core.arrays import Floats
from nashgym.core.display import ratio_text
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import Instance, origin_of, predictions_for
from nashgym.core.specs import is_same_spec
from nashgym.game.randomness import noting_draws, seed_kept_generators, with_first_draws_undone
from nashgym.game.referee import play_batch, play_drawing_on
from nashgym.game.runs import ONE_RUN, Runs
from nashgym.objectives.base import Objective
from nashgym.results.bounds import TOLERANCE
from nashgym.results.fault import CLAIM, LEAK, Fault
from nashgym.results.replay import Replay
from nashgym.usercode.constraints import as_constraint
from nashgym.usercode.objectives import as_objective
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals
from nashgym.usercode.tracebacks import definition_of

_LONG, _LONG_FOR_A_LOTTERY = 400, 16  # items
# A randomised allocator is screened on few runs, and what looks broken is tried on many.
_RUNS = (64, 4096)
_DEVIATIONS = 5.0
_BESIDE = "played beside another episode"


@dataclass
class Checker:
    """`randomised` turns True as soon as an instance shows it.

    `repeatable` is False if the allocator has randomness that no seed reaches. A randomised one's
    claims take thousands of runs, so they are checked only up to `most_estimated` values.
    """

    seed: int
    max_ratio: float | None = None
    objective: Objective = field(default_factory=lambda: as_objective("nash"))
    constraints: Sequence[Constraint] = ()
    randomised: bool = False
    repeatable: bool = True
    most_estimated: float = math.inf

    def examine(self, rule: Rule, instance: Instance, claims: bool = True) -> Fault | None:
        first = None
        try:
            first = shares_of(rule, instance, self.seed)
            fault = self._leak(rule, instance, first) if self.repeatable else None
            too_large = self.randomised and instance.values.size > self.most_estimated
            if fault or too_large or not claims:
                return fault
            return self._broken_claim(rule, instance)
        except AllocatorError as error:
            fault = Fault.of(error)
            # A later play may fail on a variant, which only this instance leads to again.
            return fault if first is None else replace(fault, instance=instance)

    def _leak(self, rule: Rule, instance: Instance, first: Floats) -> Fault | None:
        """Play it again; then after another episode; then beside that one."""
        replays = {"played a second time": shares_of(rule, instance, self.seed)}
        if instance.items <= _LONG:
            other = Instance(instance.worth[::-1, ::-1] / 2, weights=instance.weights)
            shares_of(rule, other, self.seed)
            replays["played after another episode"] = shares_of(rule, instance, self.seed)
            if not self.randomised:
                beside = self._beside(rule, instance, other, self.seed + 1)
                if np.allclose(beside, first) or not _draws_on(rule, instance, self.seed):
                    replays[_BESIDE] = beside
                else:
                    self.randomised = True
            # A batched rule draws for all its members at once, so their draws cannot be parted.
            if self.randomised and not rule.is_batched and instance.items <= _LONG_FOR_A_LOTTERY:
                replays[_BESIDE] = self._beside(rule, instance, other, self.seed)
        leaks = (
            leak_between(first, shares, how, rule, instance) for how, shares in replays.items()
        )
        return next(filter(None, leaks), None)

    def _beside(self, rule: Rule, instance: Instance, other: Instance, seed: int) -> Floats:
        told = predictions_for(instance)
        pair = np.array([other.worth, instance.worth]), np.array([other.totals, told])
        rng = np.random.default_rng(seed)
        seed_kept_generators(rule, seed)
        if self.randomised:
            rule = with_first_draws_undone(rule, rng)
        with seeded_globals(seed):
            return play_batch(rule, *pair, instance.weights, rng).shares[1]

    def _broken_claim(self, rule: Rule, instance: Instance) -> Fault | None:
        origin = origin_of(instance)
        max_ratio = self.max_ratio or origin.max_ratio
        # A claim about games does not cover an instance that is illegal in its own.
        if max_ratio and origin.constraint and self._named(origin.constraint).violation(instance):
            max_ratio = None
        specs = dict.fromkeys(g.objective for g in rule.guarantees() if g.kind == "finite")
        claims = [(as_objective(spec), None) for spec in specs]
        for objective, cap in [*claims, (self.objective, max_ratio)] if max_ratio else claims:
            for runs in _RUNS if self.randomised else (1,):
                replay = Replay(instance, rule, objective, self.seed + runs - 1, runs=Runs(runs))
                ratio = _surely(replay, runs) if runs == _RUNS[-1] else replay.ratio
                if (claim := _exceeded(replay, ratio, cap)) is None:
                    break
                if not replay.repeats():  # one unlucky run breaks no claim
                    self.randomised = True
                    return self._broken_claim(rule, instance)
            else:
                found = f"has {objective.spec} ratio {ratio_text(replay.ratio)}"
                if replay.starved and math.isinf(replay.ratio):
                    found = "starves an agent"
                if self.randomised:
                    found += " (an estimate)"
                if cap:
                    instance = instance.replace(origin=replace(origin, max_ratio=cap))
                return Fault(CLAIM, f"allocator {rule.spec} {found}, against {claim}", instance)
        return None

    def _named(self, spec: str) -> Constraint:
        given = [each for each in self.constraints if is_same_spec(each.spec, spec)]
        return given[0] if given else as_constraint(CONSTRAINTS.stored(spec))


def shares_of(rule: Rule, instance: Instance, seed: int, runs: Runs = ONE_RUN) -> Floats:
    """Return the shares. The seed also reaches the generators that the rule keeps."""
    seed_kept_generators(rule, seed)
    return runs.play_instance(rule, instance, seed).shares[0]


def _draws_on(rule: Rule, instance: Instance, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    with seeded_globals(seed), noting_draws(rule, rng) as draws:
        play_drawing_on(rule, instance, rng)
    return bool(draws) or not draws.watched


def leak_between(
    first: Floats, again: Floats, how: str, rule: Rule, instance: Instance
) -> Fault | None:
    differs = (np.abs(again - first) > 1e-6).any(axis=1)
    if not differs.any():
        return None
    message = f"allocator {rule.spec}, item {differs.argmax() + 1}: "
    message += f"the shares change when the instance is {how}"
    return Fault(LEAK, message, instance, definition_of(rule.source))


def _surely(replay: Replay, runs: int) -> float:
    """A ratio that the true one is above, by Bernstein's inequality on each mean utility."""
    totals = replay.instance.totals
    kept = np.minimum(replay.utilities / totals, 1)
    most = kept + _DEVIATIONS * np.sqrt(kept * (1 - kept) / runs) + _DEVIATIONS**2 / runs
    if replay.objective == "nash":
        shortfalls = np.log(replay.optimum.utilities / totals / np.minimum(most, 1))
        return math.exp(np.average(shortfalls, weights=replay.instance.weights))
    return replay.ratio * (kept / most).min() if kept.all() else 1.0


def _exceeded(replay: Replay, ratio: float, cap: float | None) -> str | None:
    for bound in replay.bounds:
        if replace(bound, ratio=ratio).exceeded:
            claim = "conjecture" if bound.conjecture else "guarantee"
            return f"its {claim} {bound.equation}"
    return f"the claimed maximum of {cap:g}" if cap and ratio > cap * (1 + TOLERANCE) else None
