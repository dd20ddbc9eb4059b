"""Stable-Baselines3's PPO with all its defaults, compared with the published rules. Usage: stock_ppo.py [STEPS]"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import furnace_gym

torch.set_num_threads(1)
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
model = PPO("MlpPolicy", gym.make("FurnaceFlat-v0"), seed=0).learn(steps)
comparison = furnace_gym.compare("four-products", ["mbs", "dbh", "nach", "mcr", "rhcr", model], lots=2000)
print(comparison)
