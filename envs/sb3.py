"""The native vector env in Stable-Baselines3's form. Importing this module imports torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.simulator import RESTART, STAY
from furnace_gym.envs.engine.state import DECISION, TRUNCATED
from furnace_gym.envs.episodes import Arguments, Copies


@dataclass(eq=False, repr=False)
class FurnaceVecEnv(Arguments, Copies, VecEnv):
    """Copies of `FurnaceFlat-v0` (or of `Furnace-v0`, with `flat=False`) for SB3 and MaskablePPO.

    With `random_start`, each replay of a log starts at a random row, so that the copies differ.
    """

    render_mode = None
    num_envs: int = 256
    flat: bool = True
    random_start: bool = False

    def __post_init__(self) -> None:
        self.simulator, num_envs = self._episodes(self.num_envs, self.flat, self.random_start), self.num_envs
        VecEnv.__init__(self, num_envs, self.simulator.observation_space, self.simulator.action_space)
        self.elapsed = np.zeros(num_envs)  # the simulated time that each copy's last step took
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds of the next reset. Neighbouring seeds share no streams."""
        self._seeds = [None] * self.num_envs if seed is None else [*seeds_for(Purpose.TRAINING, seed, self.num_envs)]
        return self._seeds

    def reset(self) -> Any:
        """Restart every copy."""
        self.simulator.begin(self._seeds, np.random.default_rng())
        self.simulator.step(np.full(self.num_envs, RESTART))
        self._reset_seeds()
        self._returns[:] = self._lengths[:] = 0
        return self.simulator.observe()

    def step_async(self, actions: np.ndarray) -> None:
        """Check the actions and keep them for `step_wait`."""
        if not self.simulator.started:
            raise gym.error.ResetNeeded("call reset() before step()")
        self._commands = self.simulator.checked_actions(actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and restart those that ended."""
        simulator, outcomes = self.simulator, self.simulator.outcomes
        simulator.step(self._commands)
        rewards = simulator.reward(outcomes["cost"], outcomes["elapsed"])
        obs, done = simulator.observe(), outcomes["status"] != DECISION
        self.elapsed = outcomes["elapsed"].copy()
        self._returns += rewards
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if done.any():
            for i in np.flatnonzero(done):
                infos[i] = {
                    "terminal_observation": {key: obs[key][i] for key in obs} if isinstance(obs, dict) else obs[i],
                    "TimeLimit.truncated": bool(outcomes["status"][i] == TRUNCATED),
                    "illegal_actions": int(outcomes["illegal"][i]),
                    "episode": {"r": float(self._returns[i]), "l": int(self._lengths[i])},
                }
            self._returns[done] = self._lengths[done] = 0
            simulator.step(np.where(done, RESTART, STAY))
            obs = simulator.observe()
        return obs, rewards.astype(np.float32), done, infos

    def action_masks(self) -> np.ndarray:
        """True for each legal action of each copy."""
        return self.simulator.observations.action_mask.astype(bool)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """The copies are not objects, so `action_masks` is their only method."""
        if method_name != "action_masks":
            raise AttributeError(f"the copies of a FurnaceVecEnv have no method {method_name!r}")
        masks = self.action_masks()
        return list(masks if indices is None else masks[list(self._get_indices(indices))])

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute that all copies share."""
        return [getattr(self, attr_name)] * (self.num_envs if indices is None else len([*self._get_indices(indices)]))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute that all copies share."""
        setattr(self, attr_name, value)

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """No copy is wrapped."""
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""
