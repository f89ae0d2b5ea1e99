"""`nashgym/Allocator-v0`, in which the learner allocates. It sits here, above the adversaries."""

import contextlib
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from nashgym.adversaries.learned.opponents import (
    SEARCH_EVALUATIONS,
    SEEDS,
    Searching,
    as_opponents,
    game_for,
)
from nashgym.adversaries.search.runtime import Find
from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import require, without_numpy
from nashgym.core.instance import Instance, relative_weights
from nashgym.envs.batched import Payments, checked_actions, choose
from nashgym.envs.ids import V1_DEFAULTS
from nashgym.envs.rendering import RENDER_FPS, RENDER_MODES, checked_mode, render
from nashgym.envs.single import instance_from_info
from nashgym.game.episodes import Episodes
from nashgym.game.game import GameOptions, Match
from nashgym.usercode.allocator_view import DEFAULT_SPLIT, SPLITS, AllocatorView, observation_size
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.models import ALLOCATOR_TAG
from nashgym.usercode.objectives import ObjectiveLike
from nashgym.usercode.rules import AllocatorLike, Rule, as_rule
from nashgym.usercode.seeds import GlobalStream

LEARNER = "learner"  # the allocator's name in infos and instances


class AllocatorEnv(gym.Env[np.ndarray, np.ndarray]):
    """Each action splits one item. An episode's rewards sum to minus its log ratio, up to a cap.

    See docs/allocator-env.md for the arguments and the spaces.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        *,
        adversary: Any = "random",
        constraint: ConstraintLike | None = None,
        agents: int | None = None,
        items: int | None = None,
        objective: ObjectiveLike | None = None,
        weights: ArrayLike | None = None,
        predictions: str | None = None,
        reward: str = "final",
        reward_cap: float | None = V1_DEFAULTS["reward_cap"],
        coding: str = DEFAULT_SPLIT,
        stand_in: AllocatorLike = "set-aside-greedy",
        render_mode: str | None = None,
    ) -> None:
        self.render_mode = checked_mode(render_mode)
        # Vector wrappers write their autoreset mode into the metadata of the env they wrap.
        self.metadata = dict(self.metadata)
        self._payments = Payments(reward, reward_cap)
        self._split = SPLITS[choose("coding", coding, list(SPLITS))]
        asked = GameOptions(constraint, agents, items, objective, weights, predictions).checked()
        self._opponents = as_opponents(adversary, has_weights=weights is not None)
        self.game = game = game_for(self._opponents, asked)
        self._match = Match(Rule(LEARNER, self._answer), game)
        rule = as_rule(stand_in)
        for opponent in self._opponents:
            opponent.prepare(self._match, rule)
        self._searching = [each for each in self._opponents if isinstance(each, Searching)]
        self._runs_user_code = any(each.runs_user_code for each in self._opponents)
        self._globals: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()
        self._episodes: Episodes | None = None
        self.action_space = Box(-1, 1, (game.agents,), np.float32)
        self.observation_space = Box(-1, 1, (observation_size(game.agents),), np.float32)
        plain = game.options._replace(
            constraint=game.constraint.spec,
            objective=game.objective.spec,
            weights=game.unequal_weights,
        )
        for space in (self.action_space, self.observation_space):
            setattr(space, ALLOCATOR_TAG, {"game": plain._asdict(), "coding": coding})

    @property
    def title(self) -> str:
        return str(self._match)

    @property
    def episodes(self) -> Episodes:
        if self._episodes is None:
            raise ResetNeeded("call reset() first")
        return self._episodes

    @property
    def instance(self) -> Instance:
        """Return the instance that the finished episode played."""
        if not self._is_over():
            raise ResetNeeded("the instance is complete only after the episode's last step")
        return instance_from_info(self._info())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=without_numpy(seed))
        rng = self.np_random
        self._episodes = None
        if self._runs_user_code:
            self._globals = GlobalStream(int(rng.integers(SEEDS)))
        self._opponent = self._opponents[int(rng.integers(len(self._opponents)))]
        with self._globals:
            self._turns = self._opponent.play(rng)
            episodes = next(self._turns)
            self._pass_idle_items(episodes)
        self._episodes = episodes
        self._steps = 0
        self._payments.reset(1)
        weights = relative_weights(self.game.weights)
        self._view = AllocatorView(episodes.predictions, weights, self.game.items)
        return self._observe(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._is_over():
            raise ResetNeeded("the episode is over; call reset() before the next step")
        episodes = self.episodes
        self._shares = self._split(checked_actions(action, (self.game.agents,))[None])[0]
        if not episodes.over:
            self._episodes = None  # if the adversary fails, the episode cannot go on
            with self._globals:
                self._play_item(episodes)
                self._pass_idle_items(episodes)
            self._episodes = episodes
        self._steps += 1
        is_over = self._is_over()
        is_due = is_over or self._payments.is_dense
        reward = 0.0 - float(self._payments.pay(episodes)[0]) if is_due else 0.0
        return self._observe(), reward, is_over, False, self._info() if is_over else {}

    def render(self) -> Any:
        return render(self.render_mode, self, 0)

    def search(
        self, allocator: AllocatorLike, evaluations: int = SEARCH_EVALUATIONS, seed: int = 0
    ) -> list[Find]:
        """Have the env's searches attack a rule or a model, and return their finds for `keep`."""
        self._require_search()
        rule = as_rule(allocator)
        return [find for each in self._searching for find in each.search(rule, evaluations, seed)]

    def keep(self, finds: list[Find]) -> None:
        """Add what `search` returned, here or in an env of the same game, to the searches' pool."""
        self._require_search()
        game = self.game
        require(
            all(find.values.shape == game.shape and game.admits(find.values) for find in finds),
            f"these finds are not of the game {game}",
        )
        for each in self._searching:
            each.finds.extend(find.values for find in finds)

    def _require_search(self) -> None:
        require(self._searching, 'no adversary of this env searches; give it adversary="auto"')

    def _is_over(self) -> bool:
        return self.episodes.over and self._steps == self.game.items

    def _answer(self, values: Floats, utilities: Floats) -> Floats:
        """Return the learner's split. To the referee, this is a rule like any other."""
        return self._shares

    def _play_item(self, episodes: Episodes) -> None:
        """Settle the item that waits, and have the adversary present the next."""
        episodes.settle()
        next(self._turns, None)

    def _pass_idle_items(self, episodes: Episodes) -> None:
        """No rule is shown an item that nobody values, so the steps of those come last."""
        while not episodes.over and not episodes.values[0, episodes.played].any():
            self._play_item(episodes)

    def _observe(self) -> np.ndarray:
        episodes = self.episodes
        waiting = 0 * episodes.totals if episodes.over else episodes.values[:, episodes.played]
        with np.errstate(over="ignore"):  # a value in units of a tiny prediction is clipped
            return self._view.show(waiting, episodes.utilities)[0].astype(np.float32)

    def _info(self) -> Json:
        episodes = self.episodes
        game = self.game
        return {
            "log_ratio": float(self._payments.log_ratios[0]),
            "starved": episodes.utilities[0] == 0,
            "values": episodes.values[0].copy(),
            "shares": episodes.shares[0].copy(),
            "predictions": episodes.predictions[0].copy(),
            "weights": game.weights.copy(),
            "allocator": LEARNER,
            "adversary": self._opponent.name,
            "constraint": game.constraint.spec,
            "objective": game.objective.spec,
            "prediction_mode": game.prediction_mode,
        }
