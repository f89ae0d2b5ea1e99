"""Playing an allocator on a batch of episodes: the bookkeeping and the checks."""

import math

import numpy as np

from nashgym.allocators.base import BuiltInAllocator, Setting
from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Floats
from nashgym.errors import AllocatorError
from nashgym.game.answers import FoulError, pay_out
from nashgym.game.user_players import UserPlayers, seeded_globals
from nashgym.instance import Instance
from nashgym.objectives.base import Play
from nashgym.offline.optimum import budgets_of


class Referee:
    """Offers runs of items to an allocator. `whole` promises that there will be only one run."""

    def __init__(
        self,
        entrant: Entrant,
        predictions: Floats,
        weights: Floats,
        rng: np.random.Generator,
        whole: bool = False,
    ) -> None:
        self.entrant, self.predictions, self.weights = entrant, predictions, weights
        self._history: list[Floats] = []
        # Each of a randomised allocator's runs is a member of a larger batch.
        copies = predictions.repeat(entrant.runs, axis=0)
        self._held = np.zeros_like(copies)
        setting = Setting(len(weights), _relative(weights), copies, rng)
        self._player: BuiltInAllocator | UserPlayers
        if entrant.is_built_in:
            self._player = player = entrant.new()
            player.start(setting)
        else:
            self._player = UserPlayers(entrant, setting, whole)

    @property
    def utilities(self) -> Floats:
        return self._mean_of_runs(self._held)

    def offer(self, values: Floats) -> Floats:
        """The shares of the next items. `values` is batch × items × agents and must not change."""
        runs = self.entrant.runs
        self._history.append(values)
        if self.entrant.witness:
            so_far = np.concatenate(self._history, axis=1)
            self.entrant.witness.see(so_far, self.predictions, self.weights)
        copies = values if runs == 1 else values.repeat(runs, axis=0)
        try:
            shares = self._player.allocate_run(copies, self._held.copy())
            pay_out(copies, shares, self._held)
        except FoulError as foul:
            raise self._blame(foul, foul.member // runs) from foul.__cause__
        return self._mean_of_runs(shares)

    def _mean_of_runs(self, array: Floats) -> Floats:
        runs = self.entrant.runs
        return array if runs == 1 else array.reshape(-1, runs, *array.shape[1:]).mean(axis=1)

    def _blame(self, foul: FoulError, member: int) -> AllocatorError:
        item = int(foul.item) + sum(run.shape[1] for run in self._history[:-1])
        error = AllocatorError(
            f"allocator {self.entrant.spec}, item {item + 1}: {foul}", foul.kind, item
        )
        error.values = np.concatenate([run[member] for run in self._history])
        error.predictions, error.weights = self.predictions[member].copy(), self.weights
        return error


def play_batch(
    entrant: Entrant, worth: Floats, predictions: Floats, weights: Floats, rng: np.random.Generator
) -> Play:
    referee = Referee(entrant, predictions, weights, rng, whole=True)
    return Play(worth, referee.offer(worth), referee.utilities, budgets_of(weights))


def play_instance(entrant: Entrant, instance: Instance, seed: int) -> Play:
    """A batch of one. The seed also reaches `random` and `np.random`."""
    with seeded_globals(seed):
        return play_drawing_on(entrant, instance, np.random.default_rng(seed))


def play_drawing_on(entrant: Entrant, instance: Instance, rng: np.random.Generator) -> Play:
    worth, told = np.array(instance.worth[None]), np.array(predictions_for(instance)[None])
    return play_batch(entrant, worth, told, instance.weights, rng)


def predictions_for(instance: Instance) -> Floats:
    """What an allocator is told: the stored predictions, or else the true totals."""
    return instance.totals if instance.predictions is None else instance.predictions


def _relative(weights: Floats) -> Floats:
    """Weights near 1. Scaling by a power of two is exact, so it keeps ties."""
    largest = weights.max()
    if weights.min() == largest:
        return np.ones(len(weights))
    return np.ldexp(weights, -math.frexp(largest)[1])
