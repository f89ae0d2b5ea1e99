"""Adversaries that play a trained policy: one from a training folder, or a user's own model."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.learned.folder import read_policy, read_run
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError, brief, require, suggest
from nashgym.envs.batched import OPTIONS_TAG, BatchedEnv
from nashgym.game.game import GameOptions, Match
from nashgym.objectives.base import OBJECTIVES
from nashgym.usercode.calls import Call, preparing
from nashgym.usercode.lookup import fingerprint
from nashgym.usercode.models import training_traces

_ENV_OPTIONS = ("coding", "observations", "sort_agents", "log_observations")

_NOISE_DECADES = (-2.5, -0.3)  # from a polish of the policy's own instance to a different one
_DIGEST_LENGTH = 12  # enough to tell two sets of weights apart


class PolicyPlayer(Adversary):
    """An adversary that plays a trained policy's deterministic episode, and then noisy ones."""

    def __init__(self, folder: Path, name: str | None = None) -> None:
        self.name = self.spec = name or f"policy {folder.resolve().name}"
        self.run_record = read_run(folder)
        self.policy = read_policy(folder, self.run_record)

    def complete(self, asked: GameOptions) -> GameOptions:
        run = self.run_record
        trained = GameOptions(agents=run.agents, items=run.items, weights=run.weights)
        if self.policy.is_shared and asked.agents and asked.agents != run.agents:
            items = max(round(asked.agents * run.items / run.agents), 1)
            trained = trained._replace(items=items, weights=None)
        options = asked.otherwise(trained)
        if options.constraint is None:
            options = options._replace(constraint=CONSTRAINTS.stored(run.constraint))
        if options.objective is None:
            options = options._replace(objective=OBJECTIVES.stored(run.objective))
        require(
            self.policy.is_shared or (options.agents, options.items) == (run.agents, run.items),
            f"{self.name} plays {run.agents} agents × {run.items} items, "
            f"not {options.agents} × {options.items}; train with --sizes for one that plays any",
        )
        return options

    def fingerprint(self) -> str:
        weights = b"".join(array.tobytes() for array in self.policy.arrays().values())
        return hashlib.sha256(weights).hexdigest()[:_DIGEST_LENGTH]

    def episode(self, match: Match) -> Floats:
        """Return the values of the deterministic episode."""
        return self.policy.play(match, np.zeros(1), np.random.default_rng(0)).episodes.values[0]

    def run(self, search: Search) -> None:
        noise = np.zeros(search.allowance(1))
        while True:
            batch = self.policy.play(search.match, noise, search.rng)
            search.record(batch.episodes.values, batch.log_ratios)
            episodes = search.allowance(batch_size(search.match))
            noise = 10 ** search.rng.uniform(*_NOISE_DECADES, size=episodes)


class ModelAdversary(Adversary):
    """An adversary that plays one episode of a model's deterministic actions, as your loop would.

    `attack` wraps a bare model or function in this. Make one yourself to add what they lack.

    Args:
        model: a stable-baselines3 model or policy, or a function from an observation to an action.
        vec_normalize: the `VecNormalize` that it was trained with; by default the model's own.
        action_masks: for `MaskablePPO`, a function from the env's observation to the mask.
        env_options: `coding`, `observations`, `sort_agents` and `log_observations`, as for
            `gym.make`. A model remembers those of its env, and a function gets the defaults.
    """

    searches = False

    def __init__(
        self,
        model: Any,
        vec_normalize: Any = None,
        *,
        action_masks: Callable[[np.ndarray], Any] | None = None,
        **env_options: Any,
    ) -> None:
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
        self.model = model
        self.vec_normalize = vec_normalize
        self.action_masks = action_masks
        predict = getattr(model, "predict", None)
        self._takes_masks = (
            inspect.ismethod(predict) and "action_masks" in inspect.signature(predict).parameters
        )
        require(
            action_masks is None or (callable(action_masks) and self._takes_masks),
            "action_masks is a function from an observation to a mask, for a model that takes "
            "masks, such as MaskablePPO",
        )
        self._spaces = [getattr(model, f"{kind}_space", None) for kind in ("observation", "action")]
        tags = [
            getattr(space, OPTIONS_TAG) for space in self._spaces if hasattr(space, OPTIONS_TAG)
        ]
        self._trained = tags[0] if tags else None
        self._options = (self._trained["env"] if self._trained else {}) | env_options
        self._is_told = bool(self._trained or env_options) or not hasattr(model, "predict")
        self._any_size = getattr(getattr(model, "policy", model), "act_at_any_size", None)
        last, _ = training_traces(model)
        require(
            vec_normalize is not None or last is None or np.abs(last).max() <= 1,
            f"the {self.name} was trained on rescaled observations. Give its statistics too: "
            "nashgym.ModelAdversary(model, VecNormalize.load(path, envs))",
        )

    def complete(self, asked: GameOptions) -> GameOptions:
        if not self._trained:
            return asked
        constraint, agents, items, objective, weights = self._trained["game"]
        if asked.agents and asked.agents != agents:
            items = max(round(asked.agents * items / agents), 1)
            weights = None
        return asked.otherwise(
            GameOptions(
                constraint=CONSTRAINTS.stored(constraint) if asked.constraint is None else None,
                agents=agents,
                items=items,
                objective=OBJECTIVES.stored(objective) if asked.objective is None else None,
                weights=weights,
            )
        )

    def fingerprint(self) -> str:
        """Return a digest of the model's file, and of weights that it may load from elsewhere."""
        policy = getattr(self.model, "policy", self.model)
        has_weights = hasattr(policy, "parameters_to_vector")
        weights = policy.parameters_to_vector().tobytes() if has_weights else b""
        return fingerprint(self.name) + hashlib.sha256(weights).hexdigest()[:_DIGEST_LENGTH]

    def run(self, search: Search) -> None:
        envs = BatchedEnv.of(search.match, 1, self._options)
        act = self._actor(envs)
        call = Call("adversary", self.spec)
        shown = [envs.reset(search.rng)[0]]
        for item in range(search.game.items):
            failure = f"adversary {self.spec}, item {item + 1}"
            with preparing(call, failure):
                action = act(shown[-1])
            try:
                shown.append(envs.step(action, single=True)[0][0])
            except InputError as error:
                raise InputError(f"{failure}: {error}") from None
        search.notes.extend(self._what_may_be_missing(envs, shown))
        search.offer(envs.episodes.values[0])

    def _what_may_be_missing(self, envs: BatchedEnv, shown: list[np.ndarray]) -> Iterator[str]:
        """Yield a sentence for each way in which the play may differ from the model's training."""
        if not self._is_told:
            yield (
                f"The {self.name} does not record its env's options, so it was played with the "
                "defaults. nashgym.ModelAdversary takes others."
            )
        if self._takes_masks and self.action_masks is None:
            yield (
                f"The {self.name} was played without an action mask. If it was trained with one, "
                "give nashgym.ModelAdversary(model, action_masks=function)."
            )
        if self.vec_normalize is not None:
            if getattr(getattr(self.vec_normalize, "obs_rms", None), "count", 1) < 1:
                yield (
                    f"The VecNormalize of the {self.name} has seen no observation. "
                    "Restore the one that it was trained with, by VecNormalize.load."
                )
            return
        last, was_normalised = training_traces(self.model)
        if last is not None and any(envs.same_clock(last[0], raw) for raw in shown):
            return  # whatever wrapped its env left the observations alone
        if was_normalised is not False:
            yield (
                f"The {self.name} {'was' if was_normalised else 'may have been'} trained under a "
                "VecNormalize, and was played without one. If that rescaled its observations, "
                "give it as nashgym.ModelAdversary(model, VecNormalize.load(path, envs))."
            )

    def _actor(self, envs: BatchedEnv) -> Callable[[np.ndarray], Any]:
        """Return the function from the env's own observation to the action, for one episode."""
        if not hasattr(self.model, "predict"):
            return lambda observation: self.model(self._rescaled(observation))
        theirs = self._spaces
        ours = [envs.observation_space, envs.action_space]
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
            options: dict[str, Any] = {"deterministic": True}
            if state is not None:
                options |= {"state": state, "episode_start": np.zeros(1, bool)}
            if self.action_masks:
                options["action_masks"] = np.asarray(self.action_masks(observation))
            action, state = self.model.predict(self._rescaled(observation), **options)
            return action

        return predict

    def _rescaled(self, observation: np.ndarray) -> Any:
        if self.vec_normalize is None:
            return observation
        return self.vec_normalize.normalize_obs(observation)
