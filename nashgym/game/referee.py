"""Playing an allocator on a batch of episodes: the bookkeeping and the checks."""

import numpy as np

from nashgym.allocators.base import Allocator, Setting
from nashgym.core.arrays import Floats, Generators
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import Instance, predictions_for, relative_weights
from nashgym.objectives.base import Play
from nashgym.usercode.answers import pay_out
from nashgym.usercode.calls import FoulError
from nashgym.usercode.players import UserPlayers
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeding import seeded_globals


class Referee:
    """Offers runs of items to an allocator. `whole` promises that there will be only one run."""

    def __init__(
        self,
        rule: Rule,
        predictions: Floats,
        weights: Floats,
        rng: Generators,
        whole: bool = False,
    ) -> None:
        self.rule = rule
        # Each of a randomised allocator's runs is a member of a larger batch.
        copies = predictions.repeat(rule.runs, axis=0)
        self._held = np.zeros_like(copies)
        each = rng if isinstance(rng, list) else [rng]
        setting = Setting(len(weights), relative_weights(weights), copies, each[0])
        self._player: Allocator | UserPlayers
        if rule.is_built_in:
            self._player = player = rule.new()
            player.start(setting)
        else:
            self._player = UserPlayers(rule, setting, weights, whole, each)

    @property
    def utilities(self) -> Floats:
        return self._mean_of_runs(self._held)

    def offer(self, values: Floats) -> Floats:
        """The shares of the next items. `values` is batch × items × agents and must not change."""
        runs = self.rule.runs
        copies = values if runs == 1 else values.repeat(runs, axis=0)
        shares = self._player.allocate_run(copies, self._held.copy())
        try:
            pay_out(copies, shares, self._held)
        except FoulError as foul:  # a user's shares were checked as they came
            raise AllocatorError(f"allocator {self.rule.spec}: {foul}", foul.kind) from None
        return self._mean_of_runs(shares)

    def _mean_of_runs(self, array: Floats) -> Floats:
        runs = self.rule.runs
        return array if runs == 1 else array.reshape(-1, runs, *array.shape[1:]).mean(axis=1)


def play_batch(
    rule: Rule, worth: Floats, predictions: Floats, weights: Floats, rng: np.random.Generator
) -> Play:
    referee = Referee(rule, predictions, weights, rng, whole=True)
    return Play(worth, referee.offer(worth), referee.utilities, weights, predictions, rule.spec)


def play_instance(rule: Rule, instance: Instance, seed: int) -> Play:
    """A batch of one. The seed also reaches the global generators."""
    with seeded_globals(seed):
        return play_drawing_on(rule, instance, np.random.default_rng(seed))


def play_drawing_on(rule: Rule, instance: Instance, rng: np.random.Generator) -> Play:
    worth, told = np.array(instance.worth[None]), np.array(predictions_for(instance)[None])
    return play_batch(rule, worth, told, instance.weights, rng)
