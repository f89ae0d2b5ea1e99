"""A trained policy as plain arrays: saved without pickle, and played without torch."""

from dataclasses import dataclass

import numpy as np

from nashgym.core.arrays import Floats, Json
from nashgym.core.errors import require
from nashgym.envs.batched import BatchedEnv
from nashgym.envs.codings import ABSTAINS_BELOW, WINNING_ZONE
from nashgym.envs.rows import BY_AGENT
from nashgym.game.game import Match

_LOSING_ACTION = (ABSTAINS_BELOW + WINNING_ZONE[0]) / 2  # under `winner`, it bids and never leads


def outputs_of_a_row(env_options: Json) -> int:
    """Return the number of outputs that a shared network has for each agent."""
    return 2 if env_options["coding"] == "winner" else 1


def shared_actions(outputs: Floats, squashed: bool) -> Floats:
    """Return the actions for a shared network's outputs, which are batch × agents × outputs.

    Of two outputs, the highest first one names the winner, and its second one the value. One output
    for both would make a policy change the winner whenever it changes the value.
    """
    actions = np.tanh(outputs[..., -1]) if squashed else outputs[..., -1]
    if outputs.shape[-1] == 1:
        return actions
    is_winner = np.arange(actions.shape[-1]) == outputs[..., 0].argmax(axis=-1, keepdims=True)
    return np.where(is_winner, np.maximum(actions, WINNING_ZONE[0]), _LOSING_ACTION)


@dataclass(frozen=True)
class Policy:
    """A tanh network. `squashed` is whether its output passes through tanh too (SAC, TD3, ES).

    On observations with a row for each agent it is applied to each, and plays any size. Under the
    discrete coding its outputs rank the actions.
    """

    layers: list[tuple[Floats, Floats]]
    squashed: bool
    env_options: Json

    @property
    def is_shared(self) -> bool:
        return bool(self.env_options.get("observations") in BY_AGENT)

    def features(self, observations: np.ndarray) -> Floats:
        hidden = observations.astype(float)
        for weight, bias in self.layers[:-1]:
            hidden = np.tanh(hidden @ weight.T + bias)
        return hidden

    def act(self, observations: np.ndarray, noise: Floats, rng: np.random.Generator) -> np.ndarray:
        weight, bias = self.layers[-1]
        outputs = self.features(observations) @ weight.T + bias
        if self.env_options["coding"] == "discrete":
            at_random = rng.integers(len(bias), size=len(noise))
            return np.where(rng.random(len(noise)) < noise / 2, at_random, outputs.argmax(axis=1))
        if self.is_shared:
            actions = shared_actions(outputs, self.squashed)
        else:
            actions = np.tanh(outputs) if self.squashed else outputs
        return actions + noise[:, None] * rng.standard_normal(actions.shape)

    def play(self, match: Match, noise: Floats, rng: np.random.Generator) -> BatchedEnv:
        """Play an episode for each width in `noise`. Width 0 is the deterministic one."""
        batch = BatchedEnv.of(match, len(noise), self.env_options | {"reward": "final"})
        observations = batch.reset(rng)
        outputs = getattr(batch.action_space, "n", match.game.agents)
        if self.is_shared:
            outputs = outputs_of_a_row(self.env_options)
        require(
            (observations.shape[-1], outputs)
            == (self.layers[0][0].shape[1], len(self.layers[-1][1])),
            "the policy's weights are not those of this game's size",
        )
        while not batch.episodes.over:
            observations, _ = batch.step(self.act(observations, noise, rng))
        return batch

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            f"{name}{index}": array
            for index, layer in enumerate(self.layers)
            for name, array in zip(("weight", "bias"), layer, strict=True)
        }

    @classmethod
    def from_arrays(
        cls, arrays: dict[str, np.ndarray], squashed: bool, env_options: Json
    ) -> "Policy":
        layers = []
        width = None
        for index in range(max(len(arrays) // 2, 1)):
            weight, bias = (
                arrays.get(f"{name}{index}", np.zeros(0)) for name in ("weight", "bias")
            )
            require(
                weight.ndim == 2
                and bias.shape == weight.shape[:1]
                and width in (None, weight.shape[1])
                and all(a.dtype.kind == "f" and np.isfinite(a).all() for a in (weight, bias)),
                f"layer {index + 1} of the policy's weights is missing or damaged",
            )
            layers.append((weight, bias))
            width = len(bias)
        return cls(layers, squashed, env_options)
