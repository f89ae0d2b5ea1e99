"""The callback that lets a search follow a learner in `nashgym/Allocator-v0`."""

import math

from nashgym.adversaries.learned.opponents import SEARCH_EVALUATIONS
from nashgym.core.errors import require, require_extra, whole_number
from nashgym.usercode.models import ModelAllocator, trained_as_allocator

require_extra("stable_baselines3", "rl", "a training callback")

from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402


class SearchCallback(BaseCallback):
    """A stable-baselines3 callback that has the env's search attack the model as it learns.

    The env is `nashgym/Allocator-v0`, with a search such as "auto" among its adversaries. The first
    env searches, and the finds join the pool of every env, which must all be of one game.

    Args:
        every: the steps between two searches, counted over all envs. The first comes at once.
        evaluations: the budget of each search.
        seed: that of the first search. Each later one has the next.

    Attributes:
        ratios: the worst ratio that each search found. They are brief, so run `attack` at the end.
    """

    def __init__(
        self, every: int = 2048, evaluations: int = SEARCH_EVALUATIONS, *, seed: int = 0
    ) -> None:
        super().__init__()
        self.every = whole_number("every", every, 1)
        self.evaluations = whole_number("evaluations", evaluations, 1)
        self.ratios: list[float] = []
        self._seed = whole_number("seed", seed, 0)

    def _on_training_start(self) -> None:
        require(trained_as_allocator(self.model), "SearchCallback is for nashgym/Allocator-v0")
        self._search()

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._search()
        return True

    def _search(self) -> None:
        envs = self.training_env
        rule = ModelAllocator(self.model)
        seed = self._seed + len(self.ratios)
        (finds,) = envs.env_method("search", rule, self.evaluations, seed, indices=0)
        envs.env_method("keep", finds)
        self.ratios.append(math.exp(max(find.log_ratio for find in finds)))
        self.logger.record("nashgym/worst_ratio_found", self.ratios[-1])
        self._due = self.model.num_timesteps + self.every
