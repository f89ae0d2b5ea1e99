"""A trained policy as an adversary."""

import hashlib
from pathlib import Path

import numpy as np

from nashgym.adversaries.base import Adversary, Terms
from nashgym.adversaries.hunt import Hunt
from nashgym.adversaries.learned.folder import read_policy, read_run
from nashgym.adversaries.search.sampling import batch_size
from nashgym.errors import require


class PolicyPlayer(Adversary):
    """Plays the deterministic episode, and then noisy ones."""

    def __init__(self, folder: Path) -> None:
        self.name = self.spec = f"policy {folder.resolve().name}"
        self.run_record = read_run(folder)
        self.policy = read_policy(folder, self.run_record)

    def terms(self, asked: Terms) -> Terms:
        run = self.run_record
        terms = asked.otherwise(Terms(run.constraint, run.agents, run.items, run.objective))
        require(
            (terms.agents, terms.items) == (run.agents, run.items),
            f"{self.name} plays {run.agents} agents × {run.items} items, "
            f"not {terms.agents} × {terms.items}",
        )
        return terms

    def fingerprint(self) -> str:
        weights = b"".join(array.tobytes() for array in self.policy.arrays().values())
        return hashlib.sha256(weights).hexdigest()[:12]

    def run(self, hunt: Hunt) -> None:
        noise = np.zeros(hunt.allowance(1))
        while True:
            arena = self.policy.play(hunt.game, noise, hunt.rng)
            hunt.record(arena.episodes.values, arena.log_ratios)
            noise = 10 ** hunt.rng.uniform(-2.5, -0.3, hunt.allowance(batch_size(hunt.game)))
