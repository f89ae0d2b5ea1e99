"""Train an adversary with nothing but Gymnasium and stable-baselines3.

python agents/plain_sb3.py [STEPS]
"""

import math
import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

ENV = "nashgym:nashgym/Adversary-v0"  # the prefix makes Gymnasium import nashgym
GAME = {"allocator": "myopic-greedy", "constraint": "balanced:ratio=1", "agents": 4, "items": 8}

envs = make_vec_env(lambda: gym.make(ENV, **GAME), n_envs=16, seed=0)
model = PPO(
    "MlpPolicy",
    envs,
    gamma=1,
    n_steps=64,
    batch_size=256,
    policy_kwargs={"log_std_init": -1},
    seed=0,
)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)

env = gym.make(ENV, **GAME)
observation, info = env.reset()
while "log_ratio" not in info:
    action, _ = model.predict(observation, deterministic=True)
    observation, _, _, _, info = env.step(action)
print(env.unwrapped.instance.values)
print(f"ratio {math.exp(info['log_ratio']):.4f}")
