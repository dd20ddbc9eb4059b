"""What lets SB3's DQN train in stages as if in one run: its schedules and its replay buffer carry over.

Each stage is a call of `learn` on fresh episodes, in a process that may have started from a checkpoint.
"""

from typing import cast

import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer

from furnace_gym.agents.networks.inference import Weights

_BUFFER_ARRAYS = ("observations", "actions", "rewards", "dones", "timeouts")  # each has a row for a step of every env


class DqnStages:
    """Looks after a DQN at the start and the end of each stage, in a run of `steps` env steps."""

    def __init__(self, model: DQN, steps: int) -> None:
        self.model = model
        self.steps = steps
        self.buffer = cast(ReplayBuffer, model.replay_buffer)
        self._warm_up_steps = model.learning_starts
        self._exploration_schedule = model.exploration_schedule
        model.exploration_schedule = lambda _: self._exploration_rate()  # SB3 passes how much of this stage is left

    def _exploration_rate(self) -> float:
        share_left = 1 - self.model.num_timesteps / self.steps
        return self._exploration_schedule(share_left)

    def begin_stage(self) -> None:
        """Set all that follows from the steps taken so far."""
        model = self.model
        model.exploration_rate = self._exploration_rate()
        model._n_calls = model.num_timesteps // model.n_envs  # which times the updates of the target network

        # Older checkpoints hold no buffer. It must then fill again before learning goes on, as at the start of a run.
        model.learning_starts = self._warm_up_steps
        if not self.buffer.full:
            steps_lost = model.num_timesteps - self.buffer.size() * model.n_envs
            model.learning_starts += steps_lost

    def end_stage(self) -> None:
        """Mark the unfinished episodes as cut short, so that no multi-step return runs on into the next stage's."""
        last = self.buffer.pos - 1
        unfinished = self.buffer.dones[last] == 0
        self.buffer.timeouts[last, unfinished] = 1

    def state(self) -> Weights:
        """The replay buffer at the end of a stage.

        Within an episode, a step's next observation is the observation of the row after it. Storing only the others
        halves the checkpoint.
        """
        rows = self.buffer.size()
        state = {name: getattr(self.buffer, name)[:rows] for name in _BUFFER_ARRAYS}
        state["position"] = np.array([self.buffer.pos])
        if not self.buffer.optimize_memory_usage:  # with that option, SB3 keeps no next observations either
            state["last_observations"] = self.buffer.next_observations[self._episode_ends()]
        return state

    def restore(self, state: Weights) -> None:
        """Fill the replay buffer from what `state` returned."""
        rows = len(state["observations"])
        for name in _BUFFER_ARRAYS:
            getattr(self.buffer, name)[:rows] = state[name]
        self.buffer.pos = int(state["position"][0])
        self.buffer.full = rows == self.buffer.buffer_size
        if not self.buffer.optimize_memory_usage:
            self.buffer.next_observations[:rows] = np.roll(state["observations"], -1, axis=0)
            self.buffer.next_observations[self._episode_ends()] = state["last_observations"]

    def _episode_ends(self) -> np.ndarray:
        """For each row and env, whether the episode finished or was cut short there."""
        return np.logical_or(self.buffer.dones, self.buffer.timeouts)
