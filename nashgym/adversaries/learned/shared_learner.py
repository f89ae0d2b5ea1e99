"""Augmented random search, from sb3-contrib, on a policy that plays several sizes at once."""

import io
import time
from typing import Any

import numpy as np
import torch
from sb3_contrib import ARS
from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from nashgym.adversaries.learned.learner import SEED_LIMIT
from nashgym.adversaries.learned.policy import Policy
from nashgym.adversaries.learned.recipe import Recipe, between
from nashgym.adversaries.learned.shared_policy import shared_network
from nashgym.adversaries.search.runtime import Search
from nashgym.core.errors import InputError
from nashgym.envs.batched import BatchedEnv


class SharedArsPolicy(ARSPolicy):
    """`SharedPolicy` without a critic, which ARS has no use for."""

    def __init__(self, observation_space: Any, action_space: Any, net_arch: list[int], **_: Any):
        super().__init__(observation_space, action_space, net_arch, squash_output=False)
        self.action_net = shared_network(observation_space.shape[-1], net_arch)

    def forward(self, obs: Any) -> Any:
        return self.action_net(obs.float())[..., 0]

    def act_at_any_size(self, observation: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return np.clip(self(torch.as_tensor(observation)).numpy(), -1, 1)


class _BatchedArs(ARS):
    """ARS plays its candidates one by one. Here they are the members of one batch at each size."""

    play: Any

    def evaluate_candidates(self, candidate_weights: torch.Tensor, *_: Any, **__: Any) -> Any:
        layers = []
        used = 0
        for parameter in self.policy.parameters():
            part = candidate_weights[:, used : used + parameter.numel()].numpy()
            layers.append(part.reshape(len(part), len(parameter), -1).transpose(0, 2, 1).copy())
            used += parameter.numel()
        returns, steps = self.play(list(zip(layers[::2], layers[1::2], strict=True)))
        self.num_timesteps += steps
        return torch.as_tensor(returns, dtype=torch.float32)


class SharedLearner:
    """A `Learner` for ARS. A candidate's return is its mean over the matches of `searches`."""

    def __init__(self, recipe: Recipe, env: VecEnv, searches: list[Search], seed: int) -> None:
        self.recipe = recipe
        self._searches = searches
        self._env = env
        try:
            self.model = _BatchedArs(
                SharedArsPolicy,
                env,
                n_delta=max(recipe.envs // 2, 1),
                zero_policy=False,
                policy_kwargs={"net_arch": list(recipe.layers)},
                seed=seed % SEED_LIMIT,
                **recipe.model,
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"the recipe's [model] does not suit ars: {error}") from None
        self.model.set_logger(Logger(None, []))
        self.model.play = self._play
        options = recipe.env | {"reward": "final"}
        self._batches = [BatchedEnv.of(s.match, self.model.pop_size, options) for s in searches]

    def train_a_little(self, progress: float) -> int:
        model = self.model
        before = self.model.num_timesteps
        noise = between(self.recipe.noise, progress)
        rate = between(self.recipe.learning_rate, progress)
        model.delta_std_schedule = lambda _: noise  # type: ignore[assignment]
        model.learning_rate = rate
        model.lr_schedule = lambda _: rate
        model.learn(1, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        return int(model.num_timesteps - before)

    def _play(self, layers: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, int]:
        """Return each candidate's mean return. Its weights are a row of each array in `layers`."""
        env: Any = self._env
        for search, batch in zip(self._searches, self._batches, strict=True):
            hidden = batch.reset(search.rng)
            while not batch.episodes.over:
                for weight, bias in layers[:-1]:
                    hidden = np.tanh(hidden @ weight + bias)
                actions = hidden @ layers[-1][0] + layers[-1][1]
                began = time.perf_counter()
                hidden, _ = batch.step(actions[..., 0])
                env.seconds_stepping += time.perf_counter() - began
            if search.best < np.inf:
                search.record(batch.episodes.values, batch.log_ratios.copy())
        returns = np.mean([batch.paid for batch in self._batches], axis=0)
        env.mean_return = float(returns.mean())
        return returns, sum(batch.batch * batch.game.items for batch in self._batches)

    def policy(self) -> Policy:
        arrays = [p.detach().numpy().copy() for p in self.model.policy.parameters()]
        layers = list(zip(arrays[::2], arrays[1::2], strict=True))
        return Policy(layers, squashed=False, env_options=self.recipe.env)

    def adopt(self, policy: Policy) -> None:
        self.restore({"weights": np.concatenate([a.ravel() for a in policy.arrays().values()])})

    def shake(self, width: float) -> None:
        weights = self.state()["weights"]
        self.restore({"weights": weights + width * torch.randn(len(weights)).numpy()})

    def state(self) -> dict[str, np.ndarray]:
        weights: Any = self.model.weights
        return {"weights": weights.numpy().copy()}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        weights = state.get("weights", np.zeros(0)).astype(np.float32)
        if weights.shape != (self.model.n_params,):
            raise ValueError("the weights are of another network")
        self.model.weights = torch.tensor(weights)  # type: ignore[assignment]
        self.model.policy.load_from_vector(weights)

    def as_zip(self) -> bytes:
        """Return the model as a file that `sb3_contrib.ARS.load` reads."""
        buffer = io.BytesIO()
        self.model.save(buffer, exclude=["lr_schedule", "delta_std_schedule", "play"])
        return buffer.getvalue()
