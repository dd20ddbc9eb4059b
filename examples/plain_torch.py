"""An actor-critic in plain torch: one network for all the tasks of a suite. Usage: plain_torch.py [UPDATES [SUITE]]"""

import sys
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import furnace_gym

UPDATES = int(sys.argv[1]) if len(sys.argv) > 1 else 1200
SUITE = int(sys.argv[2]) if len(sys.argv) > 2 else 1
MAX_PRODUCTS = 12  # every task's features and actions are padded to those of so many products
COPIES_PER_TASK = 24
STEPS_PER_UPDATE = 8
WIDTH = 64
LEARNING_RATE = 4e-3  # this and the entropy's weight fall to 0 over the run
ENTROPY_WEIGHT = 0.2
VALUE_WEIGHT = 1.0
DISCOUNT = 0.96
TRACE_DECAY = 0.8  # the lambda of generalized advantage estimation
ILLEGAL_SCORE = -1e9

# The features are a block for the area, and then one for each product.
NAMES = furnace_gym.feature_names(version=2)
AREA_COLUMNS = sum(name.startswith("area.") for name in NAMES)
PRODUCT_COLUMNS = len(NAMES) - AREA_COLUMNS
BATCH_IS_FULL = NAMES.index("product.batch_is_full") - AREA_COLUMNS


class Experience(NamedTuple):
    """One step of every copy of the env or, once stacked, several steps."""

    log_probs: torch.Tensor
    entropies: torch.Tensor
    values: torch.Tensor
    rewards: torch.Tensor
    live: torch.Tensor  # False where the step only reset a finished copy, and so teaches nothing


class AllTasks:
    """A native vector env for each area of the suite, stepped as one. The fab is left for the test."""

    def __init__(self):
        areas = [task for task in furnace_gym.suite_tasks(SUITE).values() if isinstance(task, furnace_gym.Scenario)]
        keys = {"num_envs": COPIES_PER_TASK, "max_products": MAX_PRODUCTS, "queue_limit": 100}
        self.envs = [gym.make_vec("FurnaceFlat-v1", scenario=area, **keys) for area in areas]

    def reset(self):
        return np.concatenate([env.reset(seed=number)[0] for number, env in enumerate(self.envs)])

    def action_masks(self):
        return np.concatenate([env.action_masks() for env in self.envs])

    def step(self, actions):
        """The features, the rewards, and which episodes have ended."""
        by_task = np.split(actions, len(self.envs))
        results = [env.step(its_actions)[:4] for env, its_actions in zip(self.envs, by_task, strict=True)]
        features, rewards, terminated, truncated = map(np.concatenate, zip(*results, strict=True))
        return features, torch.tensor(rewards).float(), torch.tensor(terminated | truncated)


class ActorCritic(nn.Module):
    """All products share its weights. It encodes each, sums up the area, and scores each load against that summary."""

    def __init__(self):
        super().__init__()
        self.encode = nn.Sequential(nn.Linear(PRODUCT_COLUMNS, WIDTH), nn.ReLU())
        self.summarize = nn.Sequential(nn.Linear(AREA_COLUMNS + WIDTH, WIDTH), nn.ReLU())
        self.score_load = head(2 * WIDTH)
        self.score_wait = head(WIDTH)
        self.value = head(WIDTH)

    def forward(self, features, masks):
        """A score for each action, and the value of the state."""
        features = torch.as_tensor(features)
        area = features[:, :AREA_COLUMNS]
        products = features[:, AREA_COLUMNS:].unflatten(1, (MAX_PRODUCTS, PRODUCT_COLUMNS))
        # Padding is all 0, and is skipped. Each real product is known by the row of its copy, and its place there.
        rows, places = products.sum(2).nonzero(as_tuple=True)

        codes = self.encode(centred(products[rows, places]))
        pooled = torch.zeros(len(features), WIDTH).index_add(0, rows, codes) / rows.bincount()[:, None].sqrt()
        summary = self.summarize(torch.cat([centred(area), pooled], 1))

        scores = torch.zeros(masks.shape)
        scores[:, 0] = self.score_wait(summary)
        scores[rows, places + 1] = self.score_load(torch.cat([codes, summary[rows]], 1))
        allowed = full_loads_first(torch.as_tensor(masks), products)
        return scores.masked_fill(~allowed, ILLEGAL_SCORE), self.value(summary)

    @torch.inference_mode()
    def best_actions(self, features, masks):
        scores, _ = self(features, masks)
        return scores.argmax(1)


def full_loads_first(masks, products):
    """As in the published rules. Otherwise queues may run away, in states that training never reached."""
    is_full = nn.functional.pad(products[:, :, BATCH_IS_FULL] == 1, (1, 0))  # waiting is no load
    full_loads = masks & is_full
    return torch.where(full_loads.any(1, keepdim=True), full_loads, masks)


def head(inputs):
    """A small network that gives one number for each row."""
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1), nn.Flatten(0))


def centred(features):
    """Features lie in [0, 1], and a network learns faster from ones around 0."""
    return 3 * features - 1


def actor_critic_loss(steps, last_values, entropy_weight):
    """The loss of consecutive steps, after which the copies were in states with `last_values`."""
    batch = Experience(*(torch.stack(column) for column in zip(*steps, strict=True)))
    estimates = torch.cat([batch.values, last_values[None]]).detach()
    advantages = batch.live * (batch.rewards + DISCOUNT * estimates[1:] - estimates[:-1])
    for t in reversed(range(len(steps) - 1)):
        advantages[t] += batch.live[t] * DISCOUNT * TRACE_DECAY * advantages[t + 1]

    # Each task's advantages are standardized by themselves, so that the noisy tasks do not drown the others.
    by_task = advantages.unflatten(1, (-1, COPIES_PER_TASK))
    deviations = by_task.std((0, 2), keepdim=True) + 1e-6
    standardized = ((by_task - by_task.mean((0, 2), keepdim=True)) / deviations).flatten(1)

    value_loss = nn.functional.huber_loss(batch.values, estimates[:-1] + advantages)
    policy_loss = -(batch.log_probs * standardized).mean()
    return policy_loss + VALUE_WEIGHT * value_loss - entropy_weight * batch.entropies.mean()


torch.manual_seed(0)
torch.set_num_threads(1)
envs = AllTasks()
agent = ActorCritic()
optimizer = torch.optim.Adam(agent.parameters())

features = envs.reset()
ended = torch.zeros(len(features), dtype=torch.bool)
for update in range(UPDATES):
    steps = []
    for _ in range(STEPS_PER_UPDATE):
        scores, values = agent(features, envs.action_masks())
        choice = torch.distributions.Categorical(logits=scores, validate_args=False)
        actions = choice.sample()
        live = ~ended
        features, rewards, ended = envs.step(actions.numpy())
        steps.append(Experience(choice.log_prob(actions), choice.entropy(), values, rewards, live))

    share_left = 1 - update / UPDATES
    _, last_values = agent(features, envs.action_masks())
    loss = actor_critic_loss(steps, last_values, ENTROPY_WEIGHT * share_left)
    optimizer.param_groups[0]["lr"] = LEARNING_RATE * share_left
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

policy = furnace_gym.FlatPolicy(agent.best_actions, version=2, max_products=MAX_PRODUCTS)
result = furnace_gym.run_suite(policy, suite=SUITE)
print(result)
