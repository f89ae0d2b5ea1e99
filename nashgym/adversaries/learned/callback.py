"""A stable-baselines3 callback that is told of each episode that ends in a nashgym env."""

from collections.abc import Callable, Sequence
from typing import Any

from nashgym.core.arrays import Json
from nashgym.core.errors import require_extra
from nashgym.game.game import Match

require_extra("stable_baselines3", "rl", "a training callback")

from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm  # noqa: E402
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm  # noqa: E402
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnv, VecEnvWrapper  # noqa: E402


class EpisodeCallback(BaseCallback):
    """It reads only `info`, so neither wrappers of rewards nor processes come in its way."""

    def on_episode(self, info: Json) -> None:
        raise NotImplementedError

    def matches_in_reach(self) -> list[Match]:
        """Return the matches of the envs that run in this process."""
        envs = self.training_env.unwrapped
        if isinstance(envs, SubprocVecEnv) or not envs.has_attr("batches"):
            return []
        batches = {id(batch): batch for own in envs.get_attr("batches") for batch in own}
        return [match for batch in batches.values() for match in batch.matches]

    def _on_training_start(self) -> None:
        # Other algorithms, such as ARS, show their callbacks no infos.
        self._is_shown_infos = isinstance(self.model, OnPolicyAlgorithm | OffPolicyAlgorithm)
        if not self._is_shown_infos:
            self.model.env = _Reporting(self.training_env, self._read)

    def _on_step(self) -> bool:
        if self._is_shown_infos:
            self._read(self.locals["infos"])
        return True

    def _on_training_end(self) -> None:
        if isinstance(self.model.env, _Reporting):
            self.model.env = self.model.env.venv

    def _read(self, infos: Sequence[Json]) -> None:
        for info in infos:
            if "log_ratio" in info:
                self.on_episode(info)


class _Reporting(VecEnvWrapper):
    """A wrapper that hands each step's infos to `read`."""

    def __init__(self, venv: VecEnv, read: Callable[[Sequence[Json]], None]) -> None:
        super().__init__(venv)
        self._read = read

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._read(infos)
        return observations, rewards, dones, infos
