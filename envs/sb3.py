"""The native vector env in Stable-Baselines3's form. Importing this module imports torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from furnace_gym.envs.arguments import Arguments, Copies
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.simulator import RESTART, STAY
from furnace_gym.envs.engine.state import DECISION, FINISHED
from furnace_gym.envs.env import Info
from furnace_gym.envs.episodes import checked_render_mode, commands_for
from furnace_gym.envs.presenter import EnvObservation, of_copy
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.render import Frame, frame_of


@dataclass(eq=False, repr=False)
class FurnaceVecEnv(Arguments, Copies, VecEnv):
    """Copies of `FurnaceFlat-v0` for Stable-Baselines3 (SB3) and MaskablePPO. A finished copy resets in the same step.

    It takes the arguments of `FurnaceEnv`, after `num_envs`. Changing one with `set_attr` truncates every episode at
    its next step.

    Args:
        num_envs: the number of copies.
        flat: if False, they are copies of `Furnace-v0`.
        finite: with `flat=False`, they are copies of `Furnace-v1`.
        as_floor: they are copies of `FurnaceFlat-v1` or, with `flat=False`, of `Furnace-v2`. Both take any real floor.

    Attributes:
        elapsed: the simulated time that each copy's last step took.
    """

    num_envs: int = 256
    flat: bool = True
    random_start: bool = False
    finite: bool = False
    render_mode: str | None = None
    as_floor: bool = False

    def __post_init__(self) -> None:
        checked_render_mode(self.render_mode)
        self._make_simulator(
            self.num_envs, flat=self.flat, finite=self.finite, as_floor=self.as_floor, random_start=self.random_start
        )
        VecEnv.__init__(self, self.num_envs, self.simulator.observation_space, self.simulator.action_space)
        self.elapsed = np.zeros(self.num_envs)
        self._returns = np.zeros(self.num_envs)  # of each copy's episode so far
        self._lengths = np.zeros(self.num_envs, int)  # of each copy's episode so far, in steps

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds of the next reset. Neighbouring seeds share no streams."""
        if seed is None:
            self._reset_seeds()
        else:
            self._seeds = list(seeds_for(Purpose.TRAINING, seed, self.num_envs))
        return self._seeds

    def reset(self) -> EnvObservation:
        """Restart every copy, with any options from `set_options`."""
        options = self._shared_options()
        self._reset_options()
        self._prepare_change(options)
        self._restart(np.full(self.num_envs, RESTART), self._seeds, np.random.default_rng())
        self._reset_seeds()
        self._returns[:] = 0
        self._lengths[:] = 0
        self.reset_infos = self._infos()
        return self.simulator.observe()

    def _shared_options(self) -> dict[str, object]:
        """SB3 keeps options for each copy. They are compared as text, since `==` fails on arrays and data frames."""
        first = self._options[0]
        for options in self._options:
            if options.keys() != first.keys() or str(options) != str(first):
                raise InputError("the copies share their arguments, so all need the same options")
        return first

    def step_async(self, actions: np.ndarray) -> None:
        """Check the actions and keep them for `step_wait`."""
        self._commands = commands_for(self.simulator, actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and restart those that ended."""
        self.simulator.step(self._commands)
        outcomes = self.simulator.outcomes
        obs = self.simulator.observe()
        rewards = self.simulator.reward(outcomes["cost"], outcomes["elapsed"])
        infos = self._infos()
        self.elapsed = outcomes["elapsed"].copy()
        self._returns += rewards
        self._lengths += 1

        done = outcomes["status"] != DECISION
        if self._next_simulator is not None:  # an argument has changed
            done[:] = True
        if done.any():
            self._report_ends(done, obs, infos)
            self._start_next_episodes(done, infos)
            obs = self.simulator.observe()
        return obs, rewards.astype(np.float32), done, infos

    def _infos(self) -> list[Info]:
        masks = self.simulator.masks.copy()
        outcomes = self.simulator.outcomes.tolist()
        return list(map(_info, masks, outcomes))

    def _report_ends(self, done: np.ndarray, obs: EnvObservation, infos: list[Info]) -> None:
        """Add to the infos what SB3 wants to know of an episode that has ended."""
        status = self.simulator.outcomes["status"]
        for i in np.flatnonzero(done).tolist():
            infos[i]["terminal_observation"] = of_copy(obs, i)
            infos[i]["TimeLimit.truncated"] = bool(status[i] != FINISHED)
            infos[i]["episode"] = {"r": float(self._returns[i]), "l": int(self._lengths[i])}

    def _start_next_episodes(self, done: np.ndarray, infos: list[Info]) -> None:
        self._returns[done] = 0
        self._lengths[done] = 0
        self._apply_change()
        self.simulator.step(np.where(done, RESTART, STAY))
        for i in np.flatnonzero(done):
            self.reset_infos[i] = _info(self.simulator.masks[i].copy(), self.simulator.outcomes[i].item())
            infos[i]["action_mask"] = self.simulator.masks[i].copy()  # it goes with the new episode's observation

    def action_masks(self) -> np.ndarray:
        """True for each legal action of each copy."""
        return self.simulator.masks.astype(bool)

    def env_method(self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object) -> list[Any]:
        """The copies are not objects, so their only methods are `action_masks`, `decision` and `set_wrapper_attr`."""
        if method_name == "set_wrapper_attr":
            self._require_all(indices)
        results = self._call_on_copies(method_name, *args, **kwargs)
        return results if indices is None else [results[i] for i in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute that all copies share, once for each of those asked for."""
        count = self.num_envs if indices is None else len(list(self._get_indices(indices)))
        return [getattr(self, attr_name)] * count

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Set an attribute that all copies share."""
        self._require_all(indices)
        setattr(self, attr_name, value)

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError("the copies share their attributes; for a scenario each, give a function as scenario")

    def get_images(self) -> list[np.ndarray]:
        """A picture of each copy."""
        return cast(list[np.ndarray], self._frames("rgb_array"))

    def render(self, mode: str | None = None) -> Frame:  # type: ignore[override]
        """All the copies as one text, or as one picture."""
        if (mode or self.render_mode) == "ansi":
            return "\n".join(cast(list[str], self._frames("ansi")))
        return super().render(mode)

    def _frames(self, mode: str) -> list[Frame]:
        return [frame_of(self.simulator, i, mode) for i in range(self.num_envs)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """No copy is wrapped."""
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""


def _info(mask: np.ndarray, outcome: tuple[float, ...]) -> Info:
    cost, _elapsed, time, _status, illegal = outcome
    return {"action_mask": mask, "time": time, "cost": cost, "illegal_actions": illegal}
