"""The single env behind every id of the adversary, and the instance that an episode played."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from nashgym.core.errors import brief, require, without_numpy
from nashgym.core.instance import EXACT, Instance, Origin
from nashgym.envs.batched import BatchedEnv
from nashgym.envs.rendering import RENDER_FPS, RENDER_MODES, checked_mode, render
from nashgym.version import __version__

_GAME_KEYS = ("allocator", "constraint", "objective")
_INSTANCE_KEYS = ("values", "weights", "predictions")


class AdversaryEnv(gym.Env[np.ndarray, Any]):
    """Each action is one item's values. An episode's rewards sum to its log ratio, up to a cap.

    See `BatchedEnv` for the keyword arguments, and docs/environment.md for the spaces.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        self.render_mode = checked_mode(render_mode)
        # Vector wrappers write their autoreset mode into the metadata of the env they wrap.
        self.metadata = dict(self.metadata)
        self._envs = BatchedEnv(1, **options)
        self.action_space = self._envs.action_space
        self.observation_space = self._envs.observation_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=without_numpy(seed))
        return self._envs.reset(self.np_random)[0], {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        envs = self._envs
        observations, rewards = envs.step(action, single=True)
        over = envs.episodes.over
        return observations[0], float(rewards[0]), over, False, envs.infos()[0] if over else {}

    def render(self) -> Any:
        return render(self.render_mode, self._envs, 0)

    @property
    def batches(self) -> list[BatchedEnv]:
        """Return the batch of one that this env is a view of, as `SB3VecEnv` does its own."""
        return [self._envs]

    @property
    def instance(self) -> Instance:
        """Return the instance that the finished episode played."""
        if not self._envs.episodes.over:
            raise ResetNeeded("the instance is complete only after the episode's last step")
        return instance_from_info(self._envs.infos()[0])


def instance_from_info(info: Mapping[str, Any], index: int | None = None) -> Instance:
    """Return the instance that an episode played, with its allocator, constraint and objective.

    Args:
        info: that of the episode's last step.
        index: the env, if `info` is that of a Gymnasium vector env, which holds them all.
    """
    require(isinstance(info, Mapping), f"info is the dict of one step, not {brief(info)}")
    info = info.get("final_info", info)
    keys: tuple[str, ...] = _GAME_KEYS + _INSTANCE_KEYS
    require(
        all(key in info for key in keys),
        "this info holds no instance; only that of an episode's last step does",
    )
    if "prediction_mode" in info:  # only the allocator's env can have exact ones
        keys += ("prediction_mode",)
    if isinstance(info["allocator"], str):
        require(index is None, "this info is of one env, so it takes no index")
    else:
        count = len(info["allocator"])
        require(
            isinstance(index, int | np.integer) and 0 <= index < count,
            f"this info is of {count} envs; give an index from 0 to {count - 1}",
        )
        require(info["allocator"][index], f"the episode of env {index} did not end in this step")
        info = {key: info[key][index] for key in keys}
    origin = Origin(
        **{key: info[key] for key in _GAME_KEYS},
        nashgym_version=__version__,
        prediction_mode=EXACT if info.get("prediction_mode") == EXACT else None,
    )
    return Instance(**{key: info[key] for key in _INSTANCE_KEYS}, origin=origin)
