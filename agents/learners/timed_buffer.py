"""A rollout buffer that discounts by simulated time instead of by steps.

While cost accrues faster than the rate that the relative reward takes off, rewards are negative. Discounting by steps
then pays for adding short steps, that is, for waiting. In heavy traffic an untrained policy is always in that state,
and never gets out. In light traffic, the decisions after a long idle spell would add only noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from torch import Tensor

_LEAST_DECAY = 1e-9  # keeps a step that takes no time from causing a division by 0


class TimedBuffer(MaskableRolloutBuffer):
    """`durations` gives the length of each env's last step, in the units that `gamma` applies to.

    All other arguments, here and in `add`, are passed on to SB3 as they are.
    """

    def __init__(self, *args: Any, durations: Callable[[], np.ndarray], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.durations = durations
        self.decays = np.zeros((self.buffer_size, self.n_envs))  # what follows a step is discounted by exp(-decay)

    def add(self, *args: Any, **kwargs: Any) -> None:
        """Store a step and its length."""
        self.decays[self.pos] = np.maximum(-np.log(self.gamma) * self.durations(), _LEAST_DECAY)
        super().add(*args, **kwargs)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        """Generalised advantage estimation, with each step's cost spread evenly over its length."""
        next_value = last_values.cpu().numpy().ravel()
        episode_goes_on = np.logical_not(dones)
        advantage = np.zeros(self.n_envs)
        for step in reversed(range(self.buffer_size)):
            decay = self.decays[step]
            mean_discount = -np.expm1(-decay) / decay  # over the length of the step
            # An episode's last reward includes the value that SB3 bootstraps, which must stay whole.
            reward = self.rewards[step] * np.where(episode_goes_on, mean_discount, 1)
            discount = np.where(episode_goes_on, np.exp(-decay), 0)
            future = discount * (next_value + self.gae_lambda * advantage)
            advantage = reward + future - self.values[step]
            self.advantages[step] = advantage

            next_value = self.values[step]
            episode_goes_on = np.logical_not(self.episode_starts[step])
        self.returns = self.advantages + self.values
