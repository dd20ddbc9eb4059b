"""An actor-critic in plain torch on the native vector env, entered in the suite. Usage: plain_torch.py [UPDATES]"""

import sys
from typing import NamedTuple

import gymnasium as gym
import torch
from torch import nn

import furnace_gym

UPDATES = int(sys.argv[1]) if len(sys.argv) > 1 else 800
STEPS_PER_UPDATE = 8
WIDTH = 96
LEARNING_RATE = 1e-3  # this and the entropy's weight fall to 0 over the run
ENTROPY_WEIGHT = 0.1
VALUE_WEIGHT = 0.25
DISCOUNT = 0.97
TRACE_DECAY = 0.8  # the lambda of generalized advantage estimation
ILLEGAL_SCORE = -1e9


class Experience(NamedTuple):
    """One step of every copy of the env or, once stacked, several steps."""

    log_probs: torch.Tensor
    entropies: torch.Tensor
    values: torch.Tensor
    rewards: torch.Tensor
    live: torch.Tensor  # False where the step only reset a finished copy, and so teaches nothing


class ActorCritic(nn.Module):
    """Two networks on features that are standardized by a sample of them."""

    def __init__(self, sample, actions):
        super().__init__()
        self.mean = sample.mean(0)
        self.scale = sample.std(0) + 0.05  # some features never vary
        self.actor = network(sample.shape[1], actions)
        self.critic = network(sample.shape[1], 1)

    def forward(self, features, masks):
        """A score for each action, and the value of the state."""
        standardized = (torch.as_tensor(features) - self.mean) / self.scale
        scores = self.actor(standardized).masked_fill(~torch.as_tensor(masks), ILLEGAL_SCORE)
        return scores, self.critic(standardized)[:, 0]

    def best_actions(self, features, masks):
        scores, _ = self(features, masks)
        return scores.argmax(1)


def network(inputs, outputs):
    return nn.Sequential(
        nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, outputs)
    )


def sample_features(envs, steps=40):
    """The features that random actions lead to."""
    envs.reset(seed=0)
    envs.action_space.seed(0)
    seen = []
    for _ in range(steps):
        features, *_ = envs.step(envs.action_space.sample())
        seen.append(torch.tensor(features))
    return torch.cat(seen)


def actor_critic_loss(steps, last_values, entropy_weight):
    """The loss of consecutive steps, after which the copies were in states with `last_values`."""
    batch = Experience(*(torch.stack(column) for column in zip(*steps, strict=True)))
    estimates = torch.cat([batch.values, last_values[None]]).detach()
    advantages = batch.live * (batch.rewards + DISCOUNT * estimates[1:] - estimates[:-1])
    for t in reversed(range(len(steps) - 1)):
        advantages[t] += batch.live[t] * DISCOUNT * TRACE_DECAY * advantages[t + 1]

    value_errors = batch.values - estimates[:-1] - advantages
    standardized = (advantages - advantages.mean()) / advantages.std()
    return (VALUE_WEIGHT * value_errors**2 - batch.log_probs * standardized - entropy_weight * batch.entropies).mean()


torch.manual_seed(0)
torch.set_num_threads(1)
envs = gym.make_vec("FurnaceFlat-v0", num_envs=256, scenario="four-products", queue_limit=50)
agent = ActorCritic(sample_features(envs), envs.single_action_space.n)
optimizer = torch.optim.Adam(agent.parameters())

features, info = envs.reset(seed=1)
ended = torch.zeros(envs.num_envs, dtype=torch.bool)
for update in range(UPDATES):
    steps = []
    for _ in range(STEPS_PER_UPDATE):
        scores, values = agent(features, envs.action_masks())
        choice = torch.distributions.Categorical(logits=scores, validate_args=False)
        actions = choice.sample()
        features, rewards, terminated, truncated, info = envs.step(actions.numpy())
        rewards = torch.tensor(rewards).float()
        steps.append(Experience(choice.log_prob(actions), choice.entropy(), values, rewards, live=~ended))
        ended = torch.tensor(terminated | truncated)

    share_left = 1 - update / UPDATES
    _, last_values = agent(features, envs.action_masks())
    loss = actor_critic_loss(steps, last_values, ENTROPY_WEIGHT * share_left)
    optimizer.param_groups[0]["lr"] = LEARNING_RATE * share_left
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

policy = furnace_gym.FlatPolicy(agent.best_actions)
comparison = furnace_gym.compare("four-products", {"rhcr": "rhcr", "mine": policy}, lots=5000)
# This network fits one task. A score needs a policy for each of furnace_gym.suite_tasks().
entry = furnace_gym.run_suite({"four-products": policy})
print(comparison, entry, sep="\n\n")
