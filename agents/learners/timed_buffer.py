"""A rollout buffer that discounts by simulated time instead of by steps.

Whenever the queue is longer than the reward's baseline, discounting by steps pays for short steps, that is, for
waiting. In heavy traffic an untrained policy is always there, and never gets out. In light traffic, the decisions after
a long idle spell would add only noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from torch import Tensor


class TimedBuffer(MaskableRolloutBuffer):
    """`durations` gives the length of each env's last step, in the units that `gamma` applies to."""

    def __init__(self, *args: Any, durations: Callable[[], np.ndarray], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.durations, self.decays = durations, np.zeros((self.buffer_size, self.n_envs))

    def add(self, *args: Any, **kwargs: Any) -> None:
        """Store a step and its length."""
        self.decays[self.pos] = np.maximum(-np.log(self.gamma) * self.durations(), 1e-9)
        super().add(*args, **kwargs)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        """Generalised advantage estimation, with each step's cost spread evenly over its length."""
        following, going_on, advantage = last_values.cpu().numpy().ravel(), 1.0 - dones, np.zeros(self.n_envs)
        for step in reversed(range(self.buffer_size)):
            decay = self.decays[step]
            # An episode's last reward includes the value that SB3 bootstraps, which must stay whole.
            reward = self.rewards[step] * np.where(going_on, -np.expm1(-decay) / decay, 1)
            ahead = np.exp(-decay) * going_on * (following + self.gae_lambda * advantage)
            self.advantages[step] = advantage = reward + ahead - self.values[step]
            following, going_on = self.values[step], 1.0 - self.episode_starts[step]
        self.returns = self.advantages + self.values
