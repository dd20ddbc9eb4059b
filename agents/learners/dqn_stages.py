"""What lets SB3's DQN train in stages as if in one run: its schedules and its replay buffer carry over.

Each stage is a call of `learn` on fresh episodes, in a process that may have started from a checkpoint.
"""

from typing import cast

from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer


class DqnStages:
    """Looks after a DQN at the start and the end of each stage, in a run of `steps` env steps."""

    def __init__(self, model: DQN, steps: int) -> None:
        self.model = model
        self.steps = steps
        self.buffer = cast(ReplayBuffer, model.replay_buffer)
        self._exploration_schedule = model.exploration_schedule
        model.exploration_schedule = lambda _: self._exploration_rate()  # SB3 passes how much of this stage is left

    def _exploration_rate(self) -> float:
        share_left = 1 - self.model.num_timesteps / self.steps
        return self._exploration_schedule(share_left)

    def begin_stage(self) -> None:
        """Set all that follows from the steps taken so far."""
        model = self.model
        model.exploration_rate = self._exploration_rate()

    def end_stage(self) -> None:
        """Mark the unfinished episodes as cut short, so that no multi-step return runs on into the next stage's."""
        last = self.buffer.pos - 1
        unfinished = self.buffer.dones[last] == 0
        self.buffer.timeouts[last, unfinished] = 1
