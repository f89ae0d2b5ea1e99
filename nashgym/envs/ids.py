"""The Gymnasium ids. Importing nashgym registers them, so this reads no file and loads no kernel.

Papers cite these ids. Nothing about a released one may change: a change is a new version of it.
"""

from typing import Any, NamedTuple

import gymnasium


class EnvId(NamedTuple):
    """The arguments that an id gives the env, and for a benchmark the return that solves it."""

    kwargs: dict[str, Any]
    reward_threshold: float | None = None


# The cap is a ratio of 22,000, which no rule with a useful guarantee comes near.
V1_DEFAULTS: dict[str, Any] = {"reward_cap": 10.0, "coding": "gradual", "observations": "replies"}

BENCHMARKS: dict[str, EnvId] = {}

IDS = {"nashgym/Adversary-v0": EnvId({}), "nashgym/Adversary-v1": EnvId(V1_DEFAULTS), **BENCHMARKS}


def register_ids() -> None:
    for name, (kwargs, reward_threshold) in IDS.items():
        gymnasium.register(
            name,
            entry_point="nashgym.envs.single:AdversaryEnv",
            vector_entry_point="nashgym.envs.vector:AdversaryVectorEnv",
            reward_threshold=reward_threshold,
            kwargs=dict(kwargs),
        )
