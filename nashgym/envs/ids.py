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

# Each constraint with a rule from its own paper, and the coding that suits that rule.
_BALANCED = {"allocator": "set-aside-greedy", "constraint": "balanced:ratio=1", "coding": "gradual"}
_IMPARTIAL = {
    "allocator": "rounded-greedy:ratio=4",
    "constraint": "impartial:ratio=4",
    "coding": "steps",
}
_NON_EXTREME = {
    "allocator": "pace",
    "constraint": "non-extreme:epsilon=0.1,demand=0.25",
    "coding": "winner",
}


def _benchmark(family: dict[str, str], agents: int, items: int, threshold: float) -> EnvId:
    game = {"agents": agents, "items": items, "objective": "nash"}
    return EnvId(V1_DEFAULTS | family | game, threshold)


# A threshold is the log ratio of the library's record when the id was released, rounded down. It
# is written out so that a better record does not move it, and a test proves it from the record.
BENCHMARKS = {
    "nashgym/BalancedSmall-v0": _benchmark(_BALANCED, agents=4, items=8, threshold=0.5955),
    "nashgym/BalancedMedium-v0": _benchmark(_BALANCED, agents=8, items=16, threshold=0.8501),
    "nashgym/BalancedLarge-v0": _benchmark(_BALANCED, agents=32, items=64, threshold=1.3068),
    "nashgym/ImpartialSmall-v0": _benchmark(_IMPARTIAL, agents=4, items=8, threshold=0.9769),
    "nashgym/ImpartialMedium-v0": _benchmark(_IMPARTIAL, agents=8, items=16, threshold=1.2604),
    "nashgym/ImpartialLarge-v0": _benchmark(_IMPARTIAL, agents=32, items=64, threshold=1.7458),
    "nashgym/NonExtremeSmall-v0": _benchmark(_NON_EXTREME, agents=3, items=24, threshold=1.3404),
    "nashgym/NonExtremeMedium-v0": _benchmark(_NON_EXTREME, agents=8, items=128, threshold=1.4373),
    "nashgym/NonExtremeLarge-v0": _benchmark(_NON_EXTREME, agents=24, items=192, threshold=1.6937),
}

IDS = {"nashgym/Adversary-v0": EnvId({}), "nashgym/Adversary-v1": EnvId(V1_DEFAULTS), **BENCHMARKS}

# In all of `IDS` the learner is the adversary, and in this one it is the allocator.
ALLOCATOR_ID = "nashgym/Allocator-v0"


def register_ids() -> None:
    for name, (kwargs, reward_threshold) in IDS.items():
        gymnasium.register(
            name,
            entry_point="nashgym.envs.single:AdversaryEnv",
            vector_entry_point="nashgym.envs.vector:AdversaryVectorEnv",
            reward_threshold=reward_threshold,
            kwargs=dict(kwargs),
        )
    gymnasium.register(
        ALLOCATOR_ID, entry_point="nashgym.adversaries.learned.allocator_env:AllocatorEnv"
    )
