"""Playing an allocator on a batch of episodes: the bookkeeping and the checks."""

import numpy as np

from nashgym.allocators.base import Allocator
from nashgym.core.arrays import Floats, Generators
from nashgym.core.errors import AllocatorError
from nashgym.core.instance import Instance, predictions_for
from nashgym.objectives.base import Play
from nashgym.usercode.answers import pay_out
from nashgym.usercode.calls import FoulError
from nashgym.usercode.driver import setting_for, start_player
from nashgym.usercode.players import UserPlayers
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals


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
        self.utilities = np.zeros_like(predictions)
        rngs = rng if isinstance(rng, list) else [rng]
        setting = setting_for(weights, predictions.copy(), rngs[0])
        self._player: Allocator | UserPlayers
        if rule.is_built_in:
            self._player = start_player(rule, setting)
        else:
            self._player = UserPlayers(rule, setting, weights, whole, rngs)

    def offer(self, values: Floats) -> Floats:
        """Return the next items' shares. `values` is batch × items × agents and must not change."""
        shares = self._player.allocate_run(values, self.utilities.copy())
        try:
            pay_out(values, shares, self.utilities)
        except FoulError as foul:  # a user's shares were checked as they came
            raise AllocatorError(f"allocator {self.rule.spec}: {foul}", foul.kind) from None
        return shares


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
