"""`SaveHardest` keeps the hardest episode of a user's own stable-baselines3 run."""

import math
import warnings
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nashgym.adversaries.learned.callback import EpisodeCallback
from nashgym.adversaries.search.runtime import Find
from nashgym.allocators.base import ALLOCATORS
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Json
from nashgym.core.display import Alert
from nashgym.core.errors import InputError, require
from nashgym.core.instance import Instance, origin_of
from nashgym.core.registry import Registry
from nashgym.disk.atomic import PathLike, check_writable
from nashgym.envs.batched import STARVED_LOG_RATIO
from nashgym.envs.single import instance_from_info
from nashgym.files import save
from nashgym.game.game import Match, make_match
from nashgym.objectives.base import OBJECTIVES
from nashgym.studies.attack import conclude
from nashgym.studies.estimates import for_search

_KEPT_EPISODES = 12  # the earlier leaders stand in if rounding decides the last one's play
_CHECK_SECONDS = 30.0  # a longer exact check is left to verify


class _Episode(NamedTuple):
    log_ratio: float
    instance: Instance


class SaveHardest(EpisodeCallback):
    """A stable-baselines3 callback that saves the hardest episode of a run, with its game.

    The file is written whenever an episode is the hardest so far, so a run that is killed keeps
    it. When `learn` ends, the find is checked exactly, as by `attack`, and gets its ratio.

    Args:
        path: a JSON file, for `replay` and `verify`.
        overwrite: replace a file that is there already.

    Attributes:
        instance: what the file holds, or None until an episode has ended.
        log_ratio: the highest that an episode had, uncapped; infinite if an agent starved.
    """

    def __init__(self, path: PathLike, *, overwrite: bool = False) -> None:
        super().__init__()
        self.path = Path(path).absolute()
        require(
            self.path.suffix.lower() == ".json",
            f"only a .json file keeps the game, so {path} will not do",
        )
        check_writable(path, overwrite=overwrite)
        self.instance: Instance | None = None
        self.log_ratio = -math.inf
        self._may_replace = overwrite
        self._leaders: deque[_Episode] = deque(maxlen=_KEPT_EPISODES)

    def on_episode(self, info: Json) -> None:
        is_stand_in = info["log_ratio"] == STARVED_LOG_RATIO  # as v0 reports infinity
        log_ratio = math.inf if is_stand_in else float(info["log_ratio"])
        if log_ratio > self.log_ratio:
            played = instance_from_info(info)
            origin = replace(origin_of(played), adversary=f"{type(self.model).__name__} training")
            self.log_ratio = log_ratio
            self.instance = played.replace(origin=origin)
            self._leaders.append(_Episode(log_ratio, self.instance))
            self._save(self.instance)

    def _on_training_end(self) -> None:
        super()._on_training_end()
        if not self._leaders:
            _warn(f"No episode of a nashgym env came to its end, so {self.path} was not written.")
            return
        hardest = self._leaders[-1].instance
        match = self._match_of(hardest)
        if match is None:
            return  # the file claims no ratio, and verify finds it once it is given the code
        adversary = str(origin_of(hardest).adversary)
        finds = [
            Find(log_ratio, np.array(instance.values), adversary)
            for log_ratio, instance in self._leaders
            if _game_of(instance) == _game_of(hardest)
        ]
        found = conclude(
            for_search(match, seed=0), finds, adversary, seed=0, check_seconds=_CHECK_SECONDS
        )
        self.instance = found.instance
        self._save(found.instance)
        for note in found.notes:
            if isinstance(note, Alert):
                _warn(f"{self.path.name}: {note}")

    def _match_of(self, instance: Instance) -> Match | None:
        """Return the match that played an instance, or None if its code is out of reach."""
        origin = origin_of(instance)
        specs = [str(origin.allocator), str(origin.constraint), str(origin.objective)]
        registries: list[Registry[Any]] = [ALLOCATORS, CONSTRAINTS, OBJECTIVES]
        if all(each.is_built_in(spec) for each, spec in zip(registries, specs, strict=True)):
            allocator, constraint, objective = specs
            return make_match(
                allocator, constraint, instance.agents, instance.items, objective, instance.weights
            )
        # A spec does not tell two lambdas apart, so there must be one candidate only.
        candidates = {
            id(match.allocator.source): match
            for match in self.matches_in_reach()
            if [match.allocator.spec, match.game.constraint.spec, match.game.objective.spec]
            == specs
            and np.array_equal(match.game.weights, instance.weights)
        }
        return next(iter(candidates.values())) if len(candidates) == 1 else None

    def _save(self, instance: Instance) -> None:
        try:
            save(instance, self.path, overwrite=self._may_replace)
            self._may_replace = True
        except InputError as error:  # the training is worth more than this file
            _warn(f"The hardest episode is not saved, but is the callback's instance: {error}")


def _game_of(instance: Instance) -> tuple[object, ...]:
    """Return what two episodes share if they are of one match."""
    return instance.origin, instance.values.shape, instance.weights.tolist()


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=2)
