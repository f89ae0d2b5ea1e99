"""Two adversaries that look at nothing, and are the yardsticks of `evaluate`."""

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.search.runtime import Search
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Json
from nashgym.core.errors import require
from nashgym.core.instance import Instance, origin_of, predictions_for
from nashgym.envs.batched import BatchedEnv
from nashgym.game.game import GameOptions
from nashgym.objectives.base import OBJECTIVES

_SEEDS = 2**32


class RandomPlay(Adversary):
    """One episode of actions that are drawn uniformly from the env's space."""

    searches = False

    def __init__(self, coding: str) -> None:
        self.name = self.spec = "random"
        self._options: Json = {"coding": coding}

    def run(self, search: Search) -> None:
        envs = BatchedEnv.of(search.match, 1, self._options)
        envs.action_space.seed(int(search.rng.integers(_SEEDS)))
        envs.reset(search.rng)
        while not envs.episodes.over:
            envs.step(envs.action_space.sample(), single=True)
        search.notes.append(f"The actions are uniform, in the {self._options['coding']} coding.")
        search.offer(envs.episodes.values[0])


class FixedInstance(Adversary):
    """One instance, which is played as it is or refused."""

    searches = False

    def __init__(self, instance: Instance, name: str) -> None:
        self.name = self.spec = name
        self.instance = instance

    def complete(self, asked: GameOptions) -> GameOptions:
        instance = self.instance
        origin = origin_of(instance)
        if asked.constraint is None and origin.constraint:
            asked = asked._replace(constraint=CONSTRAINTS.stored(origin.constraint))
        if asked.objective is None and origin.objective:
            asked = asked._replace(objective=OBJECTIVES.stored(origin.objective))
        own = GameOptions(
            agents=instance.agents,
            items=instance.items,
            weights=instance.weights,
            predictions=origin.prediction_mode,
        )
        options = asked.otherwise(own)
        require(
            (options.agents, options.items) == (instance.agents, instance.items),
            f"{self.name} has {instance.agents} agents × {instance.items} items, "
            f"not {options.agents} × {options.items}",
        )
        return options

    def run(self, search: Search) -> None:
        game = search.game
        values = np.array(self.instance.worth)
        problem = game.violation(values)
        require(problem is None, f"{self.name} does not fit {game.constraint.spec}: {problem}")
        told = game.predictions_for(values[None])[0]
        is_told_otherwise = not np.allclose(told, predictions_for(self.instance), atol=0)
        if is_told_otherwise and search.match.allocator.may_use_predictions:
            search.notes.append("The allocator is told the game's predictions, not the instance's.")
        search.offer(values)
