"""An actor-critic in plain torch on the native vector env, entered in the suite. Usage: plain_torch.py [UPDATES]"""

import sys

import gymnasium as gym
import torch
from torch import nn

import furnace_gym

torch.manual_seed(0)
torch.set_num_threads(1)
UPDATES, STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 800, 8
envs = gym.make_vec("FurnaceFlat-v0", num_envs=256, scenario="four-products", queue_limit=50)
obs, info = envs.reset(seed=0)
sample = torch.cat([torch.tensor(envs.step(envs.action_space.sample())[0]) for _ in range(40)])
mean, scale, ended = sample.mean(0), sample.std(0) + 0.05, torch.zeros(envs.num_envs, dtype=torch.bool)
actor, critic = networks = nn.ModuleList(
    nn.Sequential(nn.Linear(obs.shape[1], 96), nn.ReLU(), nn.Linear(96, 96), nn.ReLU(), nn.Linear(96, outputs))
    for outputs in (5, 1)
)
optimizer = torch.optim.Adam(networks.parameters())


def think(features, masks):
    """A score for each action, and the value."""
    seen = (torch.as_tensor(features) - mean) / scale
    return actor(seen).masked_fill(~torch.as_tensor(masks), -1e9), critic(seen)[:, 0]


obs, info = envs.reset(seed=1)
for update in range(UPDATES):
    steps = []
    for _ in range(STEPS):
        scores, value = think(obs, envs.action_masks())
        choice = torch.distributions.Categorical(logits=scores, validate_args=False)
        action = choice.sample()
        obs, reward, terminated, truncated, info = envs.step(action.numpy())
        steps.append((choice.log_prob(action), choice.entropy(), value, torch.tensor(reward).float(), ~ended))
        ended = torch.tensor(terminated | truncated)  # the next step only resets these, and teaches nothing
    log_probs, entropies, values, rewards, live = map(torch.stack, zip(*steps, strict=True))
    known = torch.cat([values, think(obs, envs.action_masks())[1][None]]).detach()
    advantages = live * (rewards + 0.97 * known[1:] - known[:-1])
    for t in reversed(range(STEPS - 1)):
        advantages[t] += live[t] * 0.97 * 0.8 * advantages[t + 1]
    errors, scaled = values - known[:-1] - advantages, (advantages - advantages.mean()) / advantages.std()
    loss = (0.25 * errors**2 - log_probs * scaled - 0.1 * (1 - update / UPDATES) * entropies).mean()
    optimizer.param_groups[0]["lr"] = 1e-3 * (1 - update / UPDATES)
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

policy = furnace_gym.FlatPolicy(lambda features, masks: think(features, masks)[0].argmax(1))
comparison = furnace_gym.compare("four-products", {"rhcr": "rhcr", "mine": policy}, lots=5000)
# This network fits one task. A score needs a policy for each of furnace_gym.suite_tasks().
entry = furnace_gym.run_suite({"four-products": policy})
print(comparison, entry, sep="\n\n")
