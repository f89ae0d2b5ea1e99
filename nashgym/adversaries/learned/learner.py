"""A stable-baselines3 model, seen through the few operations that training needs."""

import io
import math
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import VectorizedActionNoise
from stable_baselines3.common.vec_env import VecEnv

from nashgym.adversaries.learned.policy import Policy
from nashgym.adversaries.learned.recipe import Recipe, between
from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError
from nashgym.envs.batched import BatchedEnv
from nashgym.game.game import Match

_FIRST_ACTION = 0.6  # over √items, it offers a little over half of an even part of the room
SEED_LIMIT = 2**32  # NumPy's global generator, which stable-baselines3 seeds, takes no more


# A warm start by imitation need only get close, since its last layer is then solved for.
_STEPS = 400
_IMITATION_RATE = 5e-3
_IMITATION_BATCH = 128  # a short episode is repeated to about this many noisy observations
_JITTER = 0.03  # about the slip in an observation that a slightly wrong action makes
_SINGULAR_CUTOFF = 1e-6  # smaller directions of float32 features are rounding
_INSIDE = 0.95  # within the flat zones, and within reach of tanh


class Learner:
    def __init__(self, recipe: Recipe, env: VecEnv, items: int, seed: int) -> None:
        self.recipe = recipe
        self._items = items
        self._noise = _BatchNoise((env.num_envs, *(env.action_space.shape or ())), seed)
        options = dict(recipe.model)
        if recipe.algorithm == "ppo":
            options.setdefault("n_steps", items)
            options["batch_size"] = _even_batch(
                options["n_steps"] * env.num_envs, options["batch_size"]
            )
        if recipe.algorithm == "sac":
            options["ent_coef"] = recipe.noise[0]
        try:
            self.model: Any = getattr(sb3, recipe.algorithm.upper())(
                "MlpPolicy",
                env,
                policy_kwargs={"net_arch": list(recipe.layers), "activation_fn": torch.nn.Tanh},
                seed=seed % SEED_LIMIT,
                device="cpu",
                **options,
            )
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(
                f"the recipe's [model] does not suit {recipe.algorithm}: {error}"
            ) from None
        self.model.set_logger(Logger(None, []))
        self._is_discrete = recipe.env["coding"] == "discrete"
        if self._is_discrete:
            return
        if recipe.algorithm == "ppo":
            self.model.policy.log_std.requires_grad_(False)
        # Begin near an even spread of the room over the items, from where any pattern is near.
        list(self.actor().parameters())[-1].data += _FIRST_ACTION / math.sqrt(items)
        if recipe.algorithm == "td3":
            self.model.action_noise = self._noise

    def train_a_little(self, progress: float) -> int:
        """Train on an episode or more of every env, as set for `progress`, and return the steps."""
        model = self.model
        noise = between(self.recipe.noise, progress)
        rate = between(self.recipe.learning_rate, progress)
        model.learning_rate = rate
        model.lr_schedule = lambda _: rate
        if self.recipe.algorithm == "dqn":
            model.exploration_schedule = lambda _: noise
        elif self._is_discrete:
            model.ent_coef = noise
        elif self.recipe.algorithm == "ppo":
            model.policy.log_std.data.fill_(math.log(noise))
        elif self.recipe.algorithm == "sac":
            model.ent_coef_tensor = torch.tensor(noise)
        else:
            self._noise.width = noise
        before = model.num_timesteps
        model.learn(self._items * model.n_envs, reset_num_timesteps=False, log_interval=None)
        return int(model.num_timesteps - before)

    def actor(self) -> torch.nn.Sequential:
        """Return the network from observations to unsquashed actions.

        It shares the model's weights.
        """
        policy = self.model.policy
        if self.recipe.algorithm == "ppo":
            return torch.nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
        if self.recipe.algorithm == "dqn":
            return torch.nn.Sequential(*policy.q_net.q_net)
        if self.recipe.algorithm == "sac":
            return torch.nn.Sequential(*policy.actor.latent_pi, policy.actor.mu)
        return torch.nn.Sequential(*list(policy.actor.mu)[:-1])

    def policy(self) -> Policy:
        arrays = [parameter.detach().numpy().copy() for parameter in self.actor().parameters()]
        layers = list(zip(arrays[::2], arrays[1::2], strict=True))
        return Policy(layers, self.recipe.is_squashed, self.recipe.env)

    def adopt(self, policy: Policy) -> None:
        for parameter, array in zip(
            self.actor().parameters(), policy.arrays().values(), strict=True
        ):
            parameter.data.copy_(torch.as_tensor(array))

    def shake(self, width: float) -> None:
        """Perturb the actor's weights: a different plan that keeps much of the old one."""
        for parameter in list(self.actor().parameters())[:-2]:
            parameter.data += width * torch.randn_like(parameter)

    def state(self) -> dict[str, np.ndarray]:
        """Return the networks and their optimisers.

        A replay buffer is left out; it refills in seconds.
        """
        tensors = {f"net/{name}": tensor for name, tensor in self.model.policy.state_dict().items()}
        for owner, optimiser in self._optimisers().items():
            for index, moments in optimiser.state_dict()["state"].items():
                tensors |= {f"{owner}/{index}/{name}": tensor for name, tensor in moments.items()}
        return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        def under(owner: str) -> dict[str, torch.Tensor]:
            prefix = f"{owner}/"
            return {
                k.removeprefix(prefix): torch.tensor(v)
                for k, v in state.items()
                if k.startswith(prefix)
            }

        self.model.policy.load_state_dict(under("net"))
        for owner, optimiser in self._optimisers().items():
            moments: dict[int, dict[str, torch.Tensor]] = {}
            for key, tensor in under(owner).items():
                index, name = key.split("/")
                moments.setdefault(int(index), {})[name] = tensor
            optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})

    def as_zip(self) -> bytes:
        """Return the model in stable-baselines3's own format, which holds pickles."""
        buffer = io.BytesIO()
        self.model.save(buffer, exclude=["lr_schedule", "action_noise", "exploration_schedule"])
        return buffer.getvalue()

    def _optimisers(self) -> dict[str, Any]:
        policy = self.model.policy
        if self.recipe.algorithm in ("ppo", "dqn"):
            return {"adam": policy.optimizer}
        return {"actor": policy.actor.optimizer, "critic": policy.critic.optimizer}


def _even_batch(rollout: int, wanted: int) -> int:
    """Return the divisor of `rollout` nearest to `wanted`, so that no last batch is cut short."""
    sizes = [rollout // parts for parts in range(1, rollout) if rollout % parts == 0]
    return min(sizes, key=lambda size: abs(size - wanted), default=wanted)


class _BatchNoise(VectorizedActionNoise):
    """Gaussian noise for all envs in one draw."""

    def __init__(self, shape: tuple[int, ...], seed: int) -> None:
        self.shape = shape
        self.width = 0.0
        self._rng = np.random.default_rng(seed)

    def __call__(self) -> np.ndarray:
        return self.width * self._rng.standard_normal(self.shape)

    def reset(self, indices: Any = None) -> None:
        """Do nothing, since the noise has no memory."""


def imitate(learner: Learner, match: Match, values: Floats, rng: np.random.Generator) -> None:
    """Make the policy's deterministic episode play `values`, as a warm start."""
    batch = BatchedEnv.of(match, 1, learner.recipe.env)
    seen = [batch.reset(rng)]
    wanted = []
    for item in values:
        wanted.append(batch.actions_for(item[None]))
        seen.append(batch.step(wanted[-1])[0])
    observations = np.concatenate(seen[:-1])
    targets = np.concatenate(wanted).clip(-_INSIDE, _INSIDE)
    if learner.policy().squashed:
        targets = np.arctanh(targets)
    _regress(learner.actor(), torch.tensor(observations), torch.tensor(targets).float())
    # Gradient descent gets close; the least change to the last layer makes the fit exact.
    policy = learner.policy()
    features = policy.features(observations)
    (weight, bias) = policy.layers[-1]
    errors = targets - features @ weight.T - bias
    weight += np.linalg.lstsq(features, errors, rcond=_SINGULAR_CUTOFF)[0].T
    learner.adopt(policy)


def _regress(actor: torch.nn.Module, observations: torch.Tensor, targets: torch.Tensor) -> None:
    """Fit the actor to the targets.

    Noise on the observations teaches the policy to stay on course after a small slip.
    """
    optimiser = torch.optim.Adam(actor.parameters(), lr=_IMITATION_RATE)
    copies = max(1, _IMITATION_BATCH // len(targets))
    observations = observations.repeat(copies, 1)
    targets = targets.repeat(copies, 1)
    for _ in range(_STEPS):
        optimiser.zero_grad()
        guesses = actor(observations + _JITTER * torch.randn_like(observations))
        torch.nn.functional.mse_loss(guesses, targets).backward()
        optimiser.step()
