"""What is checked on one instance. These run inside a sandbox."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Floats
from nashgym.constraints.base import CONSTRAINTS
from nashgym.display import ratio_text
from nashgym.errors import AllocatorError
from nashgym.game.bounds import TOLERANCE
from nashgym.game.referee import play_batch, play_instance
from nashgym.game.replay import Replay
from nashgym.game.user_players import seeded_globals
from nashgym.instance import Instance
from nashgym.objectives.base import OBJECTIVES
from nashgym.studies.stress.fault import CLAIM, LEAK, Fault, definition_of

ESTIMATE_RUNS = 256
_ESTIMATES = 4
_ESTIMATE_MARGIN = 1.02
_MOST_ESTIMATED_VALUES = 400


def shares_of(entrant: Entrant, instance: Instance, seed: int) -> Floats:
    with seeded_globals(seed):
        return play_instance(entrant, instance, seed).shares[0]


@dataclass(frozen=True)
class Examiner:
    """`repeatable` is False if the allocator has randomness that no seed reaches."""

    seed: int
    max_ratio: float | None = None
    randomised: bool = False
    repeatable: bool = True

    def examine(self, entrant: Entrant, instance: Instance, claims: bool = True) -> Fault | None:
        try:
            fault = self._leak(replace(entrant, runs=1), instance)
            return fault or (self.broken_claim(entrant, instance) if claims else None)
        except AllocatorError as error:
            return Fault.of(error, entrant.source)

    def _leak(self, entrant: Entrant, instance: Instance) -> Fault | None:
        """Play it; then after another episode; then beside that one."""
        first = shares_of(entrant, instance, self.seed)
        if not self.repeatable or instance.items > 400:
            return None
        other = instance.replace(
            values=instance.values[::-1, ::-1], supplies=None, predictions=None
        )
        replays = {"played a second time": shares_of(entrant, instance, self.seed)}
        shares_of(entrant, other, self.seed)
        replays["played after another episode"] = shares_of(entrant, instance, self.seed)
        if not self.randomised:
            told = instance.totals if instance.predictions is None else instance.predictions
            pair = np.array([other.worth, instance.worth]), np.array([other.totals, told])
            together = play_batch(
                entrant, *pair, instance.weights, np.random.default_rng(self.seed)
            )
            replays["played beside another episode"] = together.shares[1]
        for how, shares in replays.items():
            differs = (np.abs(shares - first) > 1e-6).any(axis=1)
            if differs.any():
                message = f"allocator {entrant.spec}, item {differs.argmax() + 1}: "
                message += f"the shares change when the instance is {how}"
                return Fault(LEAK, message, instance, definition_of(entrant.source))
        return None

    def broken_claim(self, entrant: Entrant, instance: Instance) -> Fault | None:
        """`max_ratio` covers an instance that is legal under the constraint that it records."""
        constraint = instance.origin and instance.origin.constraint
        is_capped = self.max_ratio and (
            not constraint or not CONSTRAINTS.make(constraint).violation(instance)
        )
        objectives = {g.objective for g in entrant.guarantees() if g.kind == "finite"} | (
            {"nash"} if is_capped else set()
        )
        if self.randomised and instance.values.size > _MOST_ESTIMATED_VALUES:
            return None
        for objective in sorted(objectives):
            # An estimate breaks a claim only if several independent ones all do, clearly.
            for attempt in range(_ESTIMATES if self.randomised else 1):
                player = replace(entrant, runs=ESTIMATE_RUNS if self.randomised else 1)
                replay = Replay(instance, player, OBJECTIVES.make(objective), self.seed + attempt)
                claim = self._exceeded(
                    replay, self.max_ratio if is_capped and objective == "nash" else None
                )
                if claim is None:
                    break
            else:
                found = (
                    "starves an agent"
                    if math.isinf(replay.ratio)
                    else f"has {objective} ratio {ratio_text(replay.ratio)}"
                )
                estimate = " (an estimate)" * self.randomised
                return Fault(
                    CLAIM, f"allocator {entrant.spec} {found}{estimate}, against {claim}", instance
                )
        return None

    def _exceeded(self, replay: Replay, max_ratio: float | None) -> str | None:
        ratio = replay.ratio / (_ESTIMATE_MARGIN if self.randomised else 1)
        for bound in replay.bounds:
            if replace(bound, ratio=ratio).exceeded:
                return f"its guarantee {bound.guarantee.formula} = {bound.value:.5g}"
        if max_ratio and ratio > max_ratio * (1 + TOLERANCE):
            return f"the claimed maximum of {max_ratio:g}"
        return None
