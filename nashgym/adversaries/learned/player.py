"""A trained policy as an adversary."""

import hashlib
from pathlib import Path

import numpy as np

from nashgym.adversaries.base import Adversary
from nashgym.adversaries.learned.folder import read_policy, read_run
from nashgym.adversaries.search.runtime import Search
from nashgym.adversaries.search.sampling import batch_size
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats
from nashgym.core.errors import require
from nashgym.game.game import GameOptions, Match
from nashgym.objectives.base import OBJECTIVES


class PolicyPlayer(Adversary):
    """Plays the deterministic episode, and then noisy ones."""

    def __init__(self, folder: Path, name: str | None = None) -> None:
        self.name = self.spec = name or f"policy {folder.resolve().name}"
        self.run_record = read_run(folder)
        self.policy = read_policy(folder, self.run_record)

    def complete(self, asked: GameOptions) -> GameOptions:
        run = self.run_record
        trained = GameOptions(None, run.agents, run.items, None, run.weights)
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
        return hashlib.sha256(weights).hexdigest()[:12]

    def episode(self, match: Match) -> Floats:
        """The values of the deterministic one."""
        return self.policy.play(match, np.zeros(1), np.random.default_rng(0)).episodes.values[0]

    def run(self, search: Search) -> None:
        noise = np.zeros(search.allowance(1))
        while True:
            batch = self.policy.play(search.match, noise, search.rng)
            search.record(batch.episodes.values, batch.log_ratios)
            noise = 10 ** search.rng.uniform(-2.5, -0.3, search.allowance(batch_size(search.match)))
