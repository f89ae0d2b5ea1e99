"""A user's own stable-baselines3 model, or function from observation to action, as an adversary."""

import hashlib
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.searching import Search
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.errors import InputError, brief, require, suggest
from nashgym.envs.batched import OPTIONS_TAG, BatchedEnv
from nashgym.game.game import GameOptions
from nashgym.objectives.base import OBJECTIVES
from nashgym.usercode.calls import Call, preparing
from nashgym.usercode.loading import fingerprint

_ENV_OPTIONS = ("coding", "observations", "sort_agents", "log_observations")


class ModelAdversary(Adversary):
    """Plays one episode with a model's deterministic actions, as your own loop would.

    `attack` wraps a bare model or function in this. Make one yourself to add what they lack.

    Args:
        model: a stable-baselines3 model, or a function from an observation to an action.
        vec_normalize: the `VecNormalize` that it was trained with; by default the model's own.
        env_options: `coding`, `observations`, `sort_agents` and `log_observations`, as for
            `gym.make`. A model remembers those of its env, and a function gets the defaults.
    """

    searches = False

    def __init__(self, model: Any, vec_normalize: Any = None, **env_options: Any) -> None:
        require(
            hasattr(model, "predict") or callable(model),
            f"the adversary must be a spec, a model or a function, not {brief(model)}",
        )
        require(
            vec_normalize is None or hasattr(vec_normalize, "normalize_obs"),
            f"vec_normalize must be a VecNormalize, not {brief(vec_normalize)}",
        )
        for key in env_options:
            require(
                key in _ENV_OPTIONS, f"no env option {brief(key)}; {suggest(key, _ENV_OPTIONS)}"
            )
        if vec_normalize is None and hasattr(model, "get_vec_normalize_env"):
            vec_normalize = model.get_vec_normalize_env()
        self.name = self.spec = getattr(model, "__name__", f"{type(model).__name__} model")
        self.model, self.vec_normalize = model, vec_normalize
        self._spaces = [getattr(model, f"{kind}_space", None) for kind in ("observation", "action")]
        tags = [
            getattr(space, OPTIONS_TAG) for space in self._spaces if hasattr(space, OPTIONS_TAG)
        ]
        self._trained = tags[0] if tags else None
        self._options = (self._trained["env"] if self._trained else {}) | env_options
        self._is_told = bool(self._trained or env_options) or not hasattr(model, "predict")
        self._any_size = getattr(getattr(model, "policy", None), "act_at_any_size", None)
        seen = getattr(model, "_last_obs", None)
        require(
            vec_normalize is not None
            or not isinstance(seen, np.ndarray)
            or np.abs(seen).max() <= 1,
            f"the {self.name} was trained on rescaled observations. Give its statistics too: "
            "nashgym.ModelAdversary(model, VecNormalize.load(path, envs))",
        )

    def complete(self, asked: GameOptions) -> GameOptions:
        if not self._trained:
            return asked
        constraint, agents, items, objective, weights = self._trained["game"]
        if asked.agents and asked.agents != agents:
            items, weights = max(round(asked.agents * items / agents), 1), None
        return asked.otherwise(
            GameOptions(
                CONSTRAINTS.stored(constraint) if asked.constraint is None else None,
                agents,
                items,
                OBJECTIVES.stored(objective) if asked.objective is None else None,
                weights,
            )
        )

    def fingerprint(self) -> str:
        """Of its file, and of weights that the file may load from elsewhere."""
        policy = getattr(self.model, "policy", None)
        weights = policy.parameters_to_vector().tobytes() if policy else b""
        return fingerprint(self.name) + hashlib.sha256(weights).hexdigest()[:12]

    def run(self, search: Search) -> None:
        envs = BatchedEnv.of(search.match, 1, self._options)
        act, call = self._actor(envs), Call("adversary", self.spec)
        observation = envs.reset(search.rng)[0]
        for item in range(search.game.items):
            failure = f"adversary {self.spec}, item {item + 1}"
            with preparing(call, failure):
                if self.vec_normalize is not None:
                    observation = self.vec_normalize.normalize_obs(observation)
                action = act(observation)
            try:
                observation = envs.step(action, single=True)[0][0]
            except InputError as error:
                raise InputError(f"{failure}: {error}") from None
        if not self._is_told:
            search.notes.append(
                f"The {self.name} does not record its env's options, so it was played with the "
                "defaults. nashgym.ModelAdversary takes others."
            )
        # Loading a model with an env clears the observation that would have shown more.
        was_wrapped = hasattr(self.model, "rollout_buffer") and (
            getattr(self.model, "_last_original_obs", None) is not None
        )
        if was_wrapped and self.vec_normalize is None:
            search.notes.append(
                f"The {self.name} was trained under a VecNormalize, and was played without one. "
                "If that rescaled its observations, give it to nashgym.ModelAdversary."
            )
        search.offer(envs.episodes.values[0])

    def _actor(self, envs: BatchedEnv) -> Callable[[np.ndarray], Any]:
        if not hasattr(self.model, "predict"):
            return cast(Callable[[np.ndarray], Any], self.model)
        theirs, ours = self._spaces, [envs.observation_space, envs.action_space]
        if any(own not in (None, space) for own, space in zip(theirs, ours, strict=True)):
            is_resized = self._trained and self._trained["game"][1] != envs.game.agents
            if is_resized and self._any_size and self.vec_normalize is None:
                return cast(Callable[[np.ndarray], Any], self._any_size)
            raise InputError(
                f"the {self.name} takes {theirs[0]} and gives {theirs[1]}, but this game has "
                f"{ours[0]} and {ours[1]}. Give the size that it was trained on; or, if its env "
                "was wrapped, a function that does what the wrappers did"
            )
        state = None

        def predict(observation: np.ndarray) -> Any:
            nonlocal state  # of a recurrent policy
            memory: dict[str, Any] = {}
            if state is not None:
                memory = {"state": state, "episode_start": np.zeros(1, bool)}
            action, state = self.model.predict(observation, deterministic=True, **memory)
            return action

        return predict
