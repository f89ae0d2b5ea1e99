"""Searching the weights of a policy that plays several sizes at once.

The searches are sb3-contrib's augmented random search, and the evolution strategy of `cma`.
"""

import io
import math
import time
import warnings
from typing import Any

import numpy as np
import torch
from sb3_contrib import ARS
from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from nashgym.adversaries.learned.learner import SEED_LIMIT
from nashgym.adversaries.learned.policy import Policy, outputs_of_a_row, shared_actions
from nashgym.adversaries.learned.recipe import Recipe, between
from nashgym.adversaries.learned.shared_policy import shared_network
from nashgym.adversaries.search.runtime import Search
from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError, brief, require, suggest
from nashgym.envs.batched import BatchedEnv

_SILENT = -9  # cma's verbosity that prints and writes nothing


class SharedArsPolicy(ARSPolicy):
    """`SharedPolicy` without a critic, which ARS has no use for."""

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        net_arch: list[int],
        outputs: int = 1,
        squashed: bool = False,
        **_: Any,
    ):
        super().__init__(observation_space, action_space, net_arch, squash_output=False)
        self.action_net = shared_network(observation_space.shape[-1], net_arch, outputs=outputs)
        self.squashed = squashed

    def forward(self, obs: Any) -> Any:
        if not self.squashed and self.action_net[-1].out_features == 1:
            return self.action_net(obs.float())[..., 0]
        # In float32, outputs that differ in training could tie, and name another winner.
        weights = {name: weight.double() for name, weight in self.action_net.named_parameters()}
        outputs = torch.func.functional_call(self.action_net, weights, obs.double())
        return torch.as_tensor(shared_actions(outputs.detach().numpy(), self.squashed))

    def act_at_any_size(self, observation: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return np.clip(self(torch.as_tensor(observation)).numpy(), -1, 1)


class _BatchedArs(ARS):
    """ARS plays its candidates one by one. Here they are the members of one batch at each size."""

    play: Any

    def evaluate_candidates(self, candidate_weights: torch.Tensor, *_: Any, **__: Any) -> Any:
        returns, steps = self.play(candidate_weights.numpy())
        self.num_timesteps += steps
        return torch.as_tensor(returns, dtype=torch.float32)


class SharedLearner:
    """A `Learner` for ARS. A candidate's return is its mean over the matches of `searches`."""

    def __init__(self, recipe: Recipe, env: VecEnv, searches: list[Search], seed: int) -> None:
        self.recipe = recipe
        self._searches = searches
        self._env = env
        network = {
            "net_arch": list(recipe.layers),
            "outputs": outputs_of_a_row(recipe.env),
            "squashed": recipe.is_squashed,
        }
        try:
            self.model = _BatchedArs(
                SharedArsPolicy,
                env,
                n_delta=max(recipe.envs // 2, 1),
                zero_policy=False,
                policy_kwargs=network,
                seed=seed % SEED_LIMIT,
                **(recipe.model if recipe.algorithm == "ars" else {}),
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

    def _play(self, candidates: np.ndarray) -> tuple[np.ndarray, int]:
        """Return each candidate's mean return, and the steps. Its weights are a row."""
        arrays = []
        used = 0
        for parameter in self.model.policy.parameters():
            part = candidates[:, used : used + parameter.numel()]
            arrays.append(part.reshape(len(part), len(parameter), -1).transpose(0, 2, 1).copy())
            used += parameter.numel()
        layers = list(zip(arrays[::2], arrays[1::2], strict=True))
        env: Any = self._env
        for search, batch in zip(self._searches, self._batches, strict=True):
            hidden = batch.reset(search.rng)
            while not batch.episodes.over:
                for weight, bias in layers[:-1]:
                    hidden = np.tanh(hidden @ weight + bias)
                outputs = hidden @ layers[-1][0] + layers[-1][1]
                actions = shared_actions(outputs, self.recipe.is_squashed)
                began = time.perf_counter()
                hidden, _ = batch.step(actions)
                env.seconds_stepping += time.perf_counter() - began
            if search.best < np.inf:
                search.record(batch.episodes.values, batch.log_ratios.copy())
        returns = np.mean([batch.paid for batch in self._batches], axis=0)
        env.mean_return = float(returns.mean())
        return returns, sum(batch.batch * batch.game.items for batch in self._batches)

    def policy(self) -> Policy:
        arrays = [p.detach().numpy().copy() for p in self.model.policy.parameters()]
        layers = list(zip(arrays[::2], arrays[1::2], strict=True))
        return Policy(layers, squashed=self.recipe.is_squashed, env_options=self.recipe.env)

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


class EvolutionLearner(SharedLearner):
    """A `Learner` for CMA-ES, whose policy is the best candidate of its round.

    Where one changed winner changes the rest of the episode, returns jump. CMA-ES uses only their
    order, and learns which weights must move together. The ARS model only holds the weights.
    """

    def __init__(self, recipe: Recipe, env: VecEnv, searches: list[Search], seed: int) -> None:
        super().__init__(recipe, env, searches, seed)
        self._rng = np.random.default_rng(seed)
        self._strategy: Any = None
        self._best_return = -math.inf
        self._is_fresh = True

    def train_a_little(self, progress: float) -> int:
        if self._strategy is None or self._strategy.stop():
            self._strategy = self._new_strategy(progress)
        asked = self._strategy.ask()
        # The weights are stored in float32, so they are judged as such.
        candidates = np.array(asked, dtype=np.float32).astype(float)
        returns, steps = self._play(candidates)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # equal returns are common, and end in a new strategy
            self._strategy.tell(asked, (-returns).tolist())
        if returns.max() > self._best_return:
            self._best_return = returns.max()
            super().restore({"weights": candidates[returns.argmax()]})
        self.model.num_timesteps += steps
        return steps

    def _new_strategy(self, progress: float) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cma  # slow, and ARS has no need of it

        recipe = self.recipe
        mean: Floats = self.state()["weights"].astype(float)
        if self._is_fresh:
            mean[:] = 0
            progress = 0
        options = {
            "popsize": self.model.pop_size,
            "CMA_cmean": between(recipe.learning_rate, progress),
            "randn": lambda *shape: self._rng.standard_normal(shape),
            "seed": np.nan,  # leaves NumPy's global generator alone
            "verbose": _SILENT,
            "signals_filename": "",  # or it would read options from a file in the working folder
        }
        for key in recipe.model:
            known = list(cma.CMAOptions())
            require(key in known, f"cma has no option {brief(key)}; {suggest(key, known)}")
        spread = between(recipe.noise, progress)
        try:
            return cma.CMAEvolutionStrategy(mean, spread, recipe.model | options)
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(f"the recipe's [model] does not suit es: {error}") from None

    def shake(self, width: float) -> None:
        """Do nothing, since a new strategy spreads its candidates around the weights."""

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        self._strategy = None
        self._best_return = -math.inf
        self._is_fresh = False


LEARNERS = {"ars": SharedLearner, "es": EvolutionLearner}
