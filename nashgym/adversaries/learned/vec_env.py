"""A stable-baselines3 `VecEnv` over the batched game."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from nashgym.core.errors import InputError, require, require_extra, whole_number
from nashgym.envs.batched import BatchedEnv, reseeded
from nashgym.envs.rendering import RENDER_FPS, RENDER_MODES, checked_mode, render
from nashgym.usercode.rules import AllocatorLike

require_extra("stable_baselines3", "rl", "training")

from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices  # noqa: E402


class SB3VecEnv(VecEnv):
    """`num_envs` games in one process. Takes the keyword arguments of `gym.make`.

    A list of allocators shares the envs evenly among them.

    Args:
        num_envs: the number of games.
        allocator: one, or a list of them.
        render_mode: None, "ansi" or "rgb_array".
        options: the other arguments of the environment.
    """

    def __init__(
        self,
        num_envs: int,
        allocator: AllocatorLike | Sequence[AllocatorLike] = "set-aside-greedy",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        mix: Any = allocator if isinstance(allocator, list | tuple) else [allocator]
        require(mix, "the list of allocators is empty")
        members = np.arange(whole_number("num_envs", num_envs, len(mix)))
        self._slices = np.array_split(members, len(mix))
        self.batches = [
            BatchedEnv(len(s), one, **options) for s, one in zip(self._slices, mix, strict=True)
        ]
        self.render_mode = checked_mode(render_mode)
        self.seconds_stepping = 0.0
        self.spec = gym.spec("nashgym/Adversary-v0")
        self._rngs = np.random.default_rng().spawn(num_envs)
        self._attributes: list[dict[str, Any]] = [{} for _ in range(num_envs)]
        super().__init__(num_envs, self.batches[0].observation_space, self.batches[0].action_space)
        metadata: dict[str, Any] = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}
        self.metadata = metadata

    @property
    def arenas(self) -> list[BatchedEnv]:
        """Return `batches`, which was released under this name."""
        return self.batches

    def reset(self) -> np.ndarray:
        self._rngs = reseeded(self._rngs, self._seeds)
        self._reset_seeds()
        self._reset_options()
        return self._begin_episodes()

    def _begin_episodes(self) -> np.ndarray:
        pairs = zip(self.batches, self._slices, strict=True)
        return np.concatenate([envs.reset(self._rngs[own[0] : own[-1] + 1]) for envs, own in pairs])

    def step_async(self, actions: np.ndarray) -> None:
        shape = (self.num_envs, *self.batches[0].action_space.shape)
        require(np.shape(actions) == shape, f"actions have shape {shape}, not {np.shape(actions)}")
        self._actions = np.array(actions)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        began = time.perf_counter()
        steps = [
            batch.step(self._actions[members])
            for batch, members in zip(self.batches, self._slices, strict=True)
        ]
        observations, rewards = (np.concatenate(part) for part in zip(*steps, strict=True))
        over = self.batches[0].episodes.over
        if over:
            infos = self._final_infos(observations)
            self.on_episodes_over()
            observations = self._begin_episodes()
        else:
            infos = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        self.seconds_stepping += time.perf_counter() - began
        return observations, rewards.astype(np.float32), np.full(self.num_envs, over), infos

    def on_episodes_over(self) -> None:
        """A subclass can look at `batches` here, before they are reset."""

    def _final_infos(self, observations: np.ndarray) -> list[dict[str, Any]]:
        infos = [info for batch in self.batches for info in batch.infos()]
        for info, last in zip(infos, observations, strict=True):
            info |= {"TimeLimit.truncated": False, "terminal_observation": last}
        return infos

    def render(self, mode: str | None = None) -> Any:
        if self.render_mode == "ansi":  # the base class can only tile pictures
            return "\n\n".join(self.get_images())
        return super().render(mode)

    def get_images(self) -> list[Any]:
        return [
            render(self.render_mode, envs.episodes, member)
            for envs in self.batches
            for member in range(envs.batch)
        ]

    def close(self) -> None:
        """Do nothing, since there is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        chosen = (self._attributes[index] for index in self._get_indices(indices))
        return [own[attr_name] if attr_name in own else getattr(self, attr_name) for own in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of some envs, where `get_attr` finds it. Their game does not change.

        Args:
            attr_name: the attribute's name.
            value: its new value.
            indices: the envs, or None for all of them.
        """
        for index in self._get_indices(indices):
            self._attributes[index][attr_name] = value
        if indices is None:  # the batch is all of its envs, and reads its own render mode
            setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise InputError(f"these envs are one batch, with no single env to call {method_name} on")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
