"""`nashgym/Adversary-v0`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from nashgym.core.errors import without_numpy
from nashgym.core.instance import Instance, Origin
from nashgym.envs.batched import BatchedEnv
from nashgym.envs.rendering import RENDER_FPS, RENDER_MODES, checked_mode, render
from nashgym.version import __version__


class AdversaryEnv(gym.Env[np.ndarray, Any]):
    """Each action is one item's values. An episode's rewards sum to its log ratio.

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
        return render(self.render_mode, self._envs.episodes, 0)

    @property
    def instance(self) -> Instance:
        """Return the instance that the finished episode played."""
        game = self._envs.game
        episodes = self._envs.episodes
        if not episodes.over:
            raise ResetNeeded("the instance is complete only after the episode's last step")
        origin = Origin(
            allocator=episodes.match.allocator.spec,
            constraint=game.constraint.spec,
            objective=game.objective.spec,
            nashgym_version=__version__,
        )
        return game.instance(episodes.values[0]).replace(origin=origin)
