"""Train PPO as the allocator, and attack it beside three built-in rules."""

import time

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import nashgym
from experiments.common import Experiment

RULES = ("uniform", "set-aside-greedy", "outlook")
ATTACK_SEED = 1000  # no search in training has it


def trained(adversary: str, seed: int, steps: int, envs: int) -> PPO:
    """Return a model with the settings of the manual's example."""
    options = {"adversary": adversary, "reward": "dense"}
    model = PPO(
        "MlpPolicy",
        make_vec_env("nashgym/Allocator-v0", n_envs=envs, seed=seed, env_kwargs=options),
        n_steps=64,
        batch_size=16 * envs,
        n_epochs=5,
        learning_rate=1e-3,
        gamma=1,
        policy_kwargs={"log_std_init": -1.5},
        seed=seed,
    )
    callback = nashgym.SearchCallback(every=1024, evaluations=2000) if adversary == "auto" else None
    return model.learn(steps, callback)


def measure(name: str, seed: int | None, steps: int, envs: int, evaluations: int) -> list[object]:
    """Return the row of a built-in rule, or with a seed that of PPO against that adversary."""
    began = time.process_time()
    rule = name if seed is None else trained(name, seed, steps, envs)
    seconds = None if seed is None else f"{time.process_time() - began:.0f} s"
    found = nashgym.attack(rule, evaluations=evaluations, seed=ATTACK_SEED)
    at_random = nashgym.evaluate(rule, episodes=100)
    label = f"`{name}`" if seed is None else f"PPO against `{name}`"
    return [label, seed, found.ratio, at_random.ratio, seconds]


def main() -> None:
    experiment = Experiment(__doc__)
    budgets = experiment.size((50_000, 16, 300_000), (1, 1, 100))
    seeds = range(experiment.size(3, 1))
    cases: list[tuple[str, int | None]] = [(rule, None) for rule in RULES]
    cases += [(adversary, seed) for adversary in ("random", "auto") for seed in seeds]
    header = ["allocator", "seed", "worst ratio found", "against random play", "training time"]
    rows = experiment.map(measure, [(*case, *budgets) for case in cases])
    experiment.table("allocator-env", header, rows)


if __name__ == "__main__":
    main()
