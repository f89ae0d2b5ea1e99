"""A warm start: make the policy's deterministic episode play a given instance."""

import numpy as np
import torch

from nashgym.adversaries.learned.learner import Learner
from nashgym.core.arrays import Floats
from nashgym.envs.batched import BatchedEnv
from nashgym.game.game import Match

_STEPS = 400
_JITTER = 0.03
_INSIDE = 0.95  # within the flat zones, and within reach of tanh


def imitate(learner: Learner, match: Match, values: Floats, rng: np.random.Generator) -> None:
    batch = BatchedEnv.of(match, 1, learner.recipe.env)
    seen, wanted = [batch.reset(rng)], []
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
    features, (weight, bias) = policy.features(observations), policy.layers[-1]
    weight += np.linalg.lstsq(features, targets - features @ weight.T - bias, rcond=1e-6)[0].T
    learner.adopt(policy)


def _regress(actor: torch.nn.Module, observations: torch.Tensor, targets: torch.Tensor) -> None:
    """Noise on the observations teaches the policy to stay on course after a small slip."""
    optimiser = torch.optim.Adam(actor.parameters(), 5e-3)
    copies = max(1, 128 // len(targets))
    observations, targets = observations.repeat(copies, 1), targets.repeat(copies, 1)
    for _ in range(_STEPS):
        optimiser.zero_grad()
        guesses = actor(observations + _JITTER * torch.randn_like(observations))
        torch.nn.functional.mse_loss(guesses, targets).backward()
        optimiser.step()
