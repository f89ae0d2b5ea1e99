"""What is checked on one instance. These run inside a sandbox."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Floats
from nashgym.errors import AllocatorError
from nashgym.game.referee import play_batch, predictions_for
from nashgym.game.user_players import seeded_globals
from nashgym.instance import Instance
from nashgym.studies.stress.claims import broken_claim
from nashgym.studies.stress.fault import LEAK, Fault, definition_of
from nashgym.studies.stress.seeding import FirstDrawsAside, draws_on, shares_of

_LONG, _LONG_FOR_A_LOTTERY = 400, 16  # items
_BESIDE = "played beside another episode"


@dataclass
class Examiner:
    """`randomised` turns True as soon as an instance shows it.

    `repeatable` is False if the allocator has randomness that no seed reaches. A randomised one's
    claims take thousands of runs, so they are checked only up to `most_estimated` values.
    """

    seed: int
    max_ratio: float | None = None
    randomised: bool = False
    repeatable: bool = True
    most_estimated: float = math.inf

    def examine(self, entrant: Entrant, instance: Instance, claims: bool = True) -> Fault | None:
        entrant, first = replace(entrant, runs=1), None
        try:
            first = shares_of(entrant, instance, self.seed)
            fault = self._leak(entrant, instance, first) if self.repeatable else None
            too_large = self.randomised and instance.values.size > self.most_estimated
            if fault or too_large or not claims:
                return fault
            return broken_claim(entrant, instance, self.max_ratio, self.seed, self.randomised)
        except AllocatorError as error:
            fault = Fault.of(error, entrant.source)
            # A later play may fail on a variant, which only this instance leads to again.
            return fault if first is None else replace(fault, instance=instance)

    def _leak(self, entrant: Entrant, instance: Instance, first: Floats) -> Fault | None:
        """Play it again; then after another episode; then beside that one."""
        replays = {"played a second time": shares_of(entrant, instance, self.seed)}
        if instance.items <= _LONG:
            other = Instance(instance.worth[::-1, ::-1] / 2, weights=instance.weights)
            shares_of(entrant, other, self.seed)
            replays["played after another episode"] = shares_of(entrant, instance, self.seed)
            if not self.randomised:
                beside = self._beside(entrant, instance, other, self.seed + 1)
                if np.allclose(beside, first) or not draws_on(entrant, instance, self.seed):
                    replays[_BESIDE] = beside
                else:
                    self.randomised = True
            # A batched rule draws for all its members at once, so their draws cannot be parted.
            is_batched = getattr(entrant.source, "batched", False)
            if self.randomised and not is_batched and instance.items <= _LONG_FOR_A_LOTTERY:
                replays[_BESIDE] = self._beside(entrant, instance, other, self.seed)
        leaks = (
            leak_between(first, shares, how, entrant, instance) for how, shares in replays.items()
        )
        return next(filter(None, leaks), None)

    def _beside(self, entrant: Entrant, instance: Instance, other: Instance, seed: int) -> Floats:
        told = predictions_for(instance)
        pair = np.array([other.worth, instance.worth]), np.array([other.totals, told])
        rng = np.random.default_rng(seed)
        if self.randomised:
            entrant = replace(entrant, witness=FirstDrawsAside(entrant, rng))
        with seeded_globals(seed):
            return play_batch(entrant, *pair, instance.weights, rng).shares[1]


def leak_between(
    first: Floats, again: Floats, how: str, entrant: Entrant, instance: Instance
) -> Fault | None:
    differs = (np.abs(again - first) > 1e-6).any(axis=1)
    if not differs.any():
        return None
    message = f"allocator {entrant.spec}, item {differs.argmax() + 1}: "
    message += f"the shares change when the instance is {how}"
    return Fault(LEAK, message, instance, definition_of(entrant.source))
