"""Whether an instance breaks a declared guarantee or a claimed maximum."""

import math
from dataclasses import replace

import numpy as np

from nashgym.allocators.entrant import Entrant
from nashgym.constraints.base import CONSTRAINTS
from nashgym.display import ratio_text
from nashgym.game.bounds import TOLERANCE
from nashgym.game.replay import Replay
from nashgym.instance import Instance
from nashgym.objectives.base import OBJECTIVES
from nashgym.studies.stored_game import origin_of
from nashgym.studies.stress.fault import CLAIM, Fault

# A randomised allocator is screened on few runs, and what looks broken is tried on many.
_RUNS = (64, 4096)
_DEVIATIONS = 5.0


def broken_claim(
    entrant: Entrant, instance: Instance, max_ratio: float | None, seed: int, randomised: bool
) -> Fault | None:
    """`max_ratio` does not cover an instance that is illegal under the constraint it records."""
    origin = origin_of(instance)
    constraint, max_ratio = origin.constraint, max_ratio or origin.max_ratio
    if max_ratio and constraint and CONSTRAINTS.make(constraint).violation(instance):
        max_ratio = None
    caps = {g.objective: None for g in entrant.guarantees() if g.kind == "finite"}
    for objective, cap in (caps | ({"nash": max_ratio} if max_ratio else {})).items():
        for runs in _RUNS if randomised else (1,):
            player = replace(entrant, runs=runs)
            replay = Replay(instance, player, OBJECTIVES.make(objective), seed + runs - 1)
            claim = _exceeded(
                replay, _surely(replay, runs) if runs == _RUNS[-1] else replay.ratio, cap
            )
            if claim is None:
                break
        else:
            found = f"has {objective} ratio {ratio_text(replay.ratio)}"
            found = "starves an agent" if math.isinf(replay.ratio) else found
            found += " (an estimate)" * randomised
            if cap:
                instance = instance.replace(origin=replace(origin, max_ratio=cap))
            return Fault(CLAIM, f"allocator {entrant.spec} {found}, against {claim}", instance)
    return None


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
            return f"its guarantee {bound.guarantee.formula} = {bound.value:.5g}"
    return f"the claimed maximum of {cap:g}" if cap and ratio > cap * (1 + TOLERANCE) else None
