"""Train an adversary with nothing but Gymnasium and stable-baselines3's default PPO.

python agents/plain_sb3.py [STEPS]
"""

import math
import sys

import gymnasium as gym
from stable_baselines3 import PPO

ENV = "nashgym:nashgym/Adversary-v1"  # the prefix makes Gymnasium import nashgym
GAME = {"allocator": "myopic-greedy", "constraint": "balanced:ratio=1", "agents": 4, "items": 8}

env = gym.make(ENV, **GAME)
model = PPO("MlpPolicy", env, seed=0)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)

observation, info = env.reset()
while "log_ratio" not in info:
    action, _ = model.predict(observation, deterministic=True)
    observation, _, _, _, info = env.step(action)
print(env.unwrapped.instance.values)
print(f"ratio {math.exp(info['log_ratio']):.4f}")
