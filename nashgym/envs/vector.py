"""The native vector env that `gym.make_vec` returns."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from nashgym.core.errors import InputError, brief, require
from nashgym.envs.batched import BatchedEnv
from nashgym.envs.rendering import RENDER_MODES, checked_mode, render

_AUTORESET = {mode.value: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)}


class AdversaryVectorEnv(VectorEnv):
    """Episodes have one length, so all of them start and end together."""

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **options: Any,
    ) -> None:
        mode = _AUTORESET.get(getattr(autoreset_mode, "value", str(autoreset_mode)))
        if mode is None:
            raise InputError(
                f"autoreset_mode is {' or '.join(_AUTORESET)}, not {brief(autoreset_mode)}"
            )
        self.metadata = {
            "render_modes": list(RENDER_MODES),
            "render_fps": 2,
            "autoreset_mode": mode,
        }
        self.render_mode = checked_mode(render_mode)
        self._envs = BatchedEnv(num_envs, **options)
        self.num_envs = num_envs
        self.single_action_space = self._envs.action_space
        self.single_observation_space = self._envs.observation_space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        require(
            np.all((options or {}).get("reset_mask", True)),
            "these episodes run in lockstep, so they can only be reset all together",
        )
        super().reset(seed=seed[0] if isinstance(seed, list) else seed)
        return self._envs.reset(self.np_random), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        envs = self._envs
        if envs.episodes.over:
            observations, rewards = envs.reset(self.np_random), np.zeros(self.num_envs)
        else:
            observations, rewards = envs.step(actions, (self.num_envs, envs.game.agents))
        over = envs.episodes.over
        infos = self._for_all(envs.outcome()) if over else {}
        if over and self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            final = np.fromiter(observations, dtype=object)
            infos = self._for_all({"final_obs": final, "final_info": infos})
            observations = envs.reset(self.np_random)
        return (
            observations,
            rewards,
            np.full(self.num_envs, over),
            np.zeros(self.num_envs, bool),
            infos,
        )

    def render(self) -> Any:
        episodes = self._envs.episodes
        return tuple(render(self.render_mode, episodes, member) for member in range(self.num_envs))

    def _for_all(self, infos: dict[str, Any]) -> dict[str, Any]:
        return infos | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in infos}
