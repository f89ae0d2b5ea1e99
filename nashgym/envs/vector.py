"""The native vector env that `gym.make_vec` returns."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from nashgym.core.errors import InputError, brief, require, whole_number
from nashgym.envs.batched import BatchedEnv, reseeded
from nashgym.envs.rendering import RENDER_FPS, RENDER_MODES, checked_mode, render

_AUTORESET = {mode.value: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)}


class AdversaryVectorEnv(VectorEnv):
    """A batch of envs whose episodes have one length, and so start and end together."""

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        mode = _AUTORESET.get(getattr(autoreset_mode, "value", str(autoreset_mode)))
        if mode is None:
            raise InputError(
                f"autoreset_mode is {' or '.join(_AUTORESET)}, not {brief(autoreset_mode)}"
            )
        self.metadata = {
            "render_modes": list(RENDER_MODES),
            "render_fps": RENDER_FPS,
            "autoreset_mode": mode,
        }
        self.render_mode = checked_mode(render_mode)
        self._envs = BatchedEnv(num_envs, **options)
        self.num_envs = num_envs
        self._rngs = np.random.default_rng().spawn(num_envs)
        # As in `gym.make`, -1 turns the limit off.
        is_limited = max_episode_steps not in (None, -1)
        self._limit = (
            whole_number("max_episode_steps", max_episode_steps, 1) if is_limited else None
        )
        self.single_action_space = self._envs.action_space
        self.single_observation_space = self._envs.observation_space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        require(
            np.all((options or {}).get("reset_mask", True)),
            "these episodes run in lockstep, so they can only be reset all together",
        )
        if isinstance(seed, list) and len(seed) == 1:  # as released: one seed for them all
            seed = seed[0]
        self._rngs = reseeded(self._rngs, seed)
        first = seed[0] if isinstance(seed, list | tuple | range | np.ndarray) else seed
        super().reset(seed=None if first is None else int(first))
        return self._envs.reset(self._rngs), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        envs = self._envs
        if envs.episodes.over or envs.episodes.played == self._limit:
            observations = envs.reset(self._rngs)
            rewards = np.zeros(self.num_envs)
        else:
            observations, rewards = envs.step(actions)
        over = envs.episodes.over
        cut = envs.episodes.played == self._limit
        infos = self._for_all(envs.outcome()) if over else {}
        if (over or cut) and self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            final = np.fromiter(observations, dtype=object)
            infos = self._for_all({"final_obs": final, "final_info": infos})
            observations = envs.reset(self._rngs)
        terminated = np.full(self.num_envs, over)
        truncated = np.full(self.num_envs, cut)
        return observations, rewards, terminated, truncated, infos

    def render(self) -> Any:
        envs = self._envs
        return tuple(render(self.render_mode, envs, member) for member in range(self.num_envs))

    def _for_all(self, infos: dict[str, Any]) -> dict[str, Any]:
        return infos | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in infos}
