"""The native vector env in Stable-Baselines3's form. Importing this module imports torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from furnace_gym.envs.arguments import Arguments, Copies
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.simulator import RESTART, STAY
from furnace_gym.envs.engine.state import DECISION, FINISHED
from furnace_gym.envs.episodes import checked_actions, checked_render_mode
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.render import frame_of


@dataclass(eq=False, repr=False)
class FurnaceVecEnv(Arguments, Copies, VecEnv):
    """Copies of `FurnaceFlat-v0` (or of `Furnace-v0`, with `flat=False`) for SB3 and MaskablePPO.

    With `finite` too, they are copies of `Furnace-v1`. Changing an argument with `set_attr` truncates every episode at
    its next step.
    """

    num_envs: int = 256
    flat: bool = True
    random_start: bool = False
    finite: bool = False
    render_mode: str | None = None

    def __post_init__(self) -> None:
        checked_render_mode(self.render_mode)
        self.simulator, num_envs = self._open(self.num_envs, self.flat, self.finite), self.num_envs
        VecEnv.__init__(self, num_envs, self.simulator.observation_space, self.simulator.action_space)
        self.elapsed = np.zeros(num_envs)  # the simulated time that each copy's last step took
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds of the next reset. Neighbouring seeds share no streams."""
        self._seeds = [None] * self.num_envs if seed is None else [*seeds_for(Purpose.TRAINING, seed, self.num_envs)]
        return self._seeds

    def reset(self) -> Any:
        """Restart every copy, with any options from `set_options`."""
        if any(
            options.keys() != self._options[0].keys() or str(options) != str(self._options[0])
            for options in self._options
        ):
            raise InputError("the copies share their arguments, so all need the same options")
        options = self._options[0]
        self._reset_options()
        self._change(options)
        self._switch()
        self.simulator.begin(self._seeds, np.random.default_rng())
        self.simulator.step(np.full(self.num_envs, RESTART))
        self._reset_seeds()
        self._note_scenario()
        self._returns[:] = self._lengths[:] = 0
        return self.simulator.observe()

    def step_async(self, actions: np.ndarray) -> None:
        """Check the actions and keep them for `step_wait`."""
        if not self.simulator.started:
            raise gym.error.ResetNeeded("call reset() before step()")
        self._commands = checked_actions(actions, self.num_envs, self.simulator.masks.shape[1] - 1)

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and restart those that ended."""
        simulator, outcomes = self.simulator, self.simulator.outcomes
        simulator.step(self._commands)
        rewards = simulator.reward(outcomes["cost"], outcomes["elapsed"])
        obs, done = simulator.observe(), (outcomes["status"] != DECISION) | (self._next is not None)
        self.elapsed = outcomes["elapsed"].copy()
        self._returns += rewards
        self._lengths += 1
        infos = [
            {"action_mask": mask, "time": time, "cost": cost, "illegal_actions": illegal}
            for mask, (cost, _, time, _, illegal) in zip(simulator.masks.copy(), outcomes.tolist(), strict=True)
        ]
        if done.any():
            for i in np.flatnonzero(done):
                infos[i] |= {
                    "terminal_observation": {key: obs[key][i] for key in obs} if isinstance(obs, dict) else obs[i],
                    "TimeLimit.truncated": bool(outcomes["status"][i] != FINISHED),
                    "episode": {"r": float(self._returns[i]), "l": int(self._lengths[i])},
                }
            self._returns[done] = self._lengths[done] = 0
            self._switch()
            self.simulator.step(np.where(done, RESTART, STAY))
            obs = self.simulator.observe()
            for i in np.flatnonzero(done):  # the mask goes with the observation, which is the new episode's
                infos[i]["action_mask"] = self.simulator.masks[i].copy()
        return obs, rewards.astype(np.float32), done, infos

    def action_masks(self) -> np.ndarray:
        """True for each legal action of each copy."""
        return self.simulator.masks.astype(bool)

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
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError("the copies share their attributes; for a scenario each, give a function as scenario")
        setattr(self, attr_name, value)

    def get_images(self) -> list[Any]:
        """A picture of each copy."""
        return [frame_of(self.simulator, i, "rgb_array") for i in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        """All the copies as one text, or as one picture."""
        if (mode or self.render_mode) == "ansi":
            return "\n".join(frame_of(self.simulator, i, "ansi") for i in range(self.num_envs))
        return super().render(mode)

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """No copy is wrapped."""
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""
