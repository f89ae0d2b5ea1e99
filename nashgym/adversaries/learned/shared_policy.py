"""A stable-baselines3 policy whose weights are shared among the agents."""

from typing import Any

import numpy as np

from nashgym.core.errors import require, require_extra

require_extra("stable_baselines3", "rl", "SharedPolicy")

import torch  # noqa: E402
from gymnasium import spaces  # noqa: E402
from stable_baselines3.common.distributions import Distribution  # noqa: E402
from stable_baselines3.common.policies import ActorCriticPolicy  # noqa: E402
from stable_baselines3.common.torch_layers import create_mlp  # noqa: E402

_OUTPUT_GAIN = 0.01  # as stable-baselines3 does, begin with actions near zero


def shared_network(
    features: int, layers: list[int], activation: Any = torch.nn.Tanh, outputs: int = 1
) -> Any:
    """Return a network from each agent's row of observations to its action."""
    return torch.nn.Sequential(*create_mlp(features, outputs, layers, activation))


class SharedPolicy(ActorCriticPolicy):
    """A policy for `PPO` and `A2C` under `observations="per-agent"` and a continuous coding.

    One network turns each agent's row into its action, and the value is a mean over the agents. No
    weight depends on the size of the game, so `attack` plays a trained model at any size, and its
    `state_dict` loads into a model of another. It takes the arguments of `ActorCriticPolicy`.

    Args:
        observation_space, action_space: those of the env, which stable-baselines3 passes.
        arguments, options: those of `ActorCriticPolicy`.
    """

    def __init__(self, observation_space: Any, action_space: Any, *arguments: Any, **options: Any):
        require(
            len(observation_space.shape or ()) == 2
            and isinstance(action_space, spaces.Box)
            and not options.get("use_sde"),
            'SharedPolicy needs observations="per-agent", continuous actions and no use_sde',
        )
        super().__init__(observation_space, action_space, *arguments, **options)

    def _build(self, lr_schedule: Any) -> None:
        features = (self.observation_space.shape or ())[-1]
        layers = self.net_arch
        actor, critic = (layers["pi"], layers["vf"]) if isinstance(layers, dict) else [layers] * 2
        self.mlp_extractor: Any = _EachAgent(
            shared_network(features, actor, self.activation_fn),
            shared_network(features, critic, self.activation_fn),
            features,
        )
        self.action_net = torch.nn.Identity()
        self.value_net = torch.nn.Identity()  # type: ignore[assignment]
        self.log_std = torch.nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.mlp_extractor.actor[-1].weight.data *= _OUTPUT_GAIN
        settings = {"lr": lr_schedule(1)} | self.optimizer_kwargs
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        return self.action_dist.proba_distribution(latent_pi, self.log_std)

    def act_at_any_size(self, observation: np.ndarray) -> np.ndarray:
        """Return the deterministic action, without `predict`'s check of the observation's shape.

        Args:
            observation: a row for each agent.
        """
        with torch.no_grad():
            rows = torch.as_tensor(observation, dtype=torch.float32, device=self.device)
            actions: np.ndarray = self.mlp_extractor.forward_actor(rows[None])[0].cpu().numpy()
        return actions.clip(-1, 1)


class _EachAgent(torch.nn.Module):
    def __init__(self, actor: Any, critic: Any, features: int) -> None:
        super().__init__()
        self.actor = actor
        self.critic = critic
        self.features = features

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> Any:
        return self.actor(observations.reshape(len(observations), -1, self.features))[..., 0]

    def forward_critic(self, observations: torch.Tensor) -> Any:
        return self.critic(observations.reshape(len(observations), -1, self.features)).mean(dim=1)
