"""A stable-baselines3 `VecEnv` over the batched game."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

from nashgym.core.errors import InputError, brief, require, require_extra, suggest, whole_number
from nashgym.envs.batched import BatchedEnv, reseeded
from nashgym.envs.hidden import Allocators, as_list
from nashgym.envs.ids import ALLOCATOR_ID, IDS
from nashgym.envs.rendering import RENDER_FPS, RENDER_MODES, checked_mode, render

require_extra("stable_baselines3", "rl", "training")

from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices  # noqa: E402


class SB3VecEnv(VecEnv):
    """`num_envs` games in one process. Takes the keyword arguments of `gym.make`.

    It is `nashgym/Adversary-v0`, and `from_id` makes any other id. A list of allocators shares the
    envs evenly among them, unless it is `hidden`.

    Args:
        num_envs: the number of games.
        allocator: one, or a list of them.
        render_mode: None, "ansi" or "rgb_array".
        hidden: draw each episode's allocator from the list, as `gym.make` does with a list.
        options: the other arguments of the environment.
    """

    def __init__(
        self,
        num_envs: int,
        allocator: Allocators = "set-aside-greedy",
        render_mode: str | None = None,
        *,
        hidden: bool = False,
        **options: Any,
    ) -> None:
        require(hidden in (True, False), f"hidden is true or false, not {brief(hidden)}")
        mix: list[Any] = [allocator] if hidden else as_list(allocator)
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

    @classmethod
    def from_id(cls, env_id: str, num_envs: int, **options: Any) -> "SB3VecEnv":
        """Return `num_envs` games of a registered id, with that id's game and defaults.

        Args:
            env_id: such as "nashgym/Adversary-v1".
            num_envs: the number of games.
            options: arguments of `SB3VecEnv`, which override those of the id.
        """
        name = str(env_id).removeprefix("nashgym:")
        require(name != ALLOCATOR_ID, f"{name} has no batched form; use make_vec_env")
        require(name in IDS, f"no env has the id {brief(env_id)}; {suggest(name, IDS)}")
        spec = gym.spec(name)
        envs = cls(num_envs, **spec.kwargs | options)
        envs.spec = spec
        return envs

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
            render(self.render_mode, envs, member)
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
