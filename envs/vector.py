"""The native Gymnasium vector envs: all copies step in one compiled call."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from furnace_gym.envs.arguments import Arguments, Copies
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.simulator import RESTART, STAY
from furnace_gym.envs.engine.state import FINISHED, TRUNCATED
from furnace_gym.envs.episodes import RENDER_MODES, checked_render_mode, commands_for
from furnace_gym.envs.presenter import EnvObservation, of_copy
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.render import Frame, frame_of

VectorInfo = dict[str, Any]
_MAX_EPISODE_STEPS = 2**62
_NO_STEP_LIMIT = -1  # as in `gym.make`


@dataclass(eq=False, repr=False)
class FurnaceVectorEnv(Arguments, Copies, VectorEnv):
    """Copies of `Furnace-v0`. By default, a finished copy resets on the next step.

    It takes the arguments of `FurnaceEnv`, after `num_envs`. Changing one with `set_attr` truncates every episode at
    its next step.

    Given a list of seeds, it matches SyncVectorEnv exactly. One seed s gives copy i the seed `s * 2**20 + i` rather
    than `s + i`, so that runs with neighbouring seeds share no streams.

    Args:
        num_envs: the number of copies.
        max_episode_steps: also truncate an episode after this many steps; -1 means never.
        autoreset_mode: when a finished copy resets, as an `AutoresetMode` or its value.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    flat: ClassVar[bool] = False
    finite: ClassVar[bool] = False
    as_floor: ClassVar[bool] = False
    render_mode: str | None = None
    random_start: bool = False
    max_episode_steps: int | None = None
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP

    def __post_init__(self) -> None:
        checked_render_mode(self.render_mode)
        self._make_simulator(
            self.num_envs, flat=self.flat, finite=self.finite, as_floor=self.as_floor, random_start=self.random_start
        )
        self.single_observation_space = self.simulator.observation_space
        self.single_action_space = self.simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._every_copy = np.ones(self.num_envs, bool)
        self._ended = np.zeros(self.num_envs, bool)  # the copies that are yet to restart
        self._steps = np.zeros(self.num_envs, int)  # in each copy's episode; counted only for max_episode_steps
        if self.max_episode_steps == _NO_STEP_LIMIT:
            self.max_episode_steps = None
        if self.max_episode_steps is not None:
            whole_number("max_episode_steps", self.max_episode_steps, 1, _MAX_EPISODE_STEPS)
        self.autoreset_mode = _checked_mode(self.autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}

    def call(self, name: str, *args: object, **kwargs: object) -> tuple[Any, ...]:
        """Each copy's attribute, or the result of its `action_masks`, `render`, `decision` or `set_wrapper_attr`."""
        return self.render() if name == "render" else tuple(self._call_on_copies(name, *args, **kwargs))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute that all copies share, once for each."""
        return self.call(name)

    def set_attr(self, name: str, values: object) -> None:
        """Set an attribute that all copies share. A list or a tuple must repeat one value for each."""
        if isinstance(values, list | tuple):
            if len(values) != self.num_envs or any(value != values[0] for value in values):
                raise InputError("the copies share their attributes; for a scenario each, give a function as scenario")
            values = values[0]
        setattr(self, name, values)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[EnvObservation, VectorInfo]:
        """Restart every copy, or those of `options["reset_mask"]`. Other options change the arguments."""
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        seeds = self._seed_for_each_copy(seed)
        changes = dict(options or {})
        chosen = np.asarray(changes.pop("reset_mask", self._every_copy), bool)
        if len(seeds) != self.num_envs or len(chosen) != self.num_envs:
            raise InputError(f"seeds and reset_mask need one entry for each of the {self.num_envs} envs")
        if not chosen.all():
            if not self.simulator.started:
                raise gym.error.ResetNeeded("reset every env once before using reset_mask")
            if self._next_simulator is not None:
                raise InputError("an argument has changed, so every env must be reset, without a reset_mask")
            if changes:
                raise InputError(f"{', '.join(changes)} would change every env, so it cannot go with a reset_mask")

        self._prepare_change(changes)
        for i in np.flatnonzero(~chosen):
            seeds[i] = None
        self._restart(np.where(chosen, RESTART, STAY), seeds, self.np_random)
        self._ended[chosen] = False
        self._steps[chosen] = 0
        return self.simulator.observe(), self._info(chosen)

    def _seed_for_each_copy(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            return list(seeds_for(Purpose.TRAINING, int(seed), self.num_envs))
        return [None if each is None else int(each) for each in seed]

    def step(self, actions: ArrayLike) -> tuple[EnvObservation, np.ndarray, np.ndarray, np.ndarray, VectorInfo]:
        """Step every copy. By default, one whose episode ended on the last step ignores its action, and restarts."""
        commands = commands_for(self.simulator, actions)
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise gym.error.ResetNeeded("an episode has ended; reset it, with options={'reset_mask': ...}")
        if self._next_simulator is not None and self._ended.all():
            self._apply_change()
        simulator = self.simulator
        commands[self._ended] = RESTART
        simulator.step(commands)

        outcomes = simulator.outcomes
        status = outcomes["status"]
        terminated = status == FINISHED
        truncated = status == TRUNCATED
        if self.max_episode_steps:
            self._steps[:] = np.where(self._ended, 0, self._steps + 1)
            truncated |= self._steps >= self.max_episode_steps
        if self._next_simulator is not None:  # an argument has changed
            truncated = ~terminated
        np.logical_or(terminated, truncated, out=self._ended)
        rewards = simulator.reward(outcomes["cost"], outcomes["elapsed"])
        obs = simulator.observe()
        info = self._info(self._every_copy)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._ended.any():
            obs, info = self._restart_at_once(obs)
        return obs, rewards, terminated, truncated, info

    def _restart_at_once(self, last_obs: EnvObservation) -> tuple[EnvObservation, VectorInfo]:
        """Restart the copies that have ended. The info keeps their last observations and infos."""
        ended = self._ended.copy()
        final_obs = np.full(self.num_envs, None, object)
        for i in np.flatnonzero(ended).tolist():
            final_obs[i] = of_copy(last_obs, i)
        finals = {"final_obs": final_obs, "_final_obs": ended, "final_info": self._info(ended), "_final_info": ended}
        self._apply_change()
        self.simulator.step(np.where(ended, RESTART, STAY))
        self._ended[:] = False
        self._steps[ended] = 0
        return self.simulator.observe(), self._info(self._every_copy) | finals

    def _info(self, copies: np.ndarray) -> VectorInfo:
        """In Gymnasium's form, where `_key` marks the copies for which `key` holds."""
        outcomes = self.simulator.outcomes
        present = copies.copy()
        return {
            "action_mask": self.simulator.masks.copy(),
            "time": outcomes["time"].copy(),
            "cost": outcomes["cost"].copy(),
            "illegal_actions": outcomes["illegal"].copy(),
            "_action_mask": present,
            "_time": present,
            "_cost": present,
            "_illegal_actions": present,
        }

    def action_masks(self) -> np.ndarray:
        """True for each legal action of each copy."""
        return self.simulator.masks.astype(bool)

    def render(self) -> tuple[Frame, ...]:  # type: ignore[override]
        """A frame for each copy."""
        return tuple(frame_of(self.simulator, i, self.render_mode) for i in range(self.num_envs))


def _checked_mode(mode: object) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        choices = ", ".join(each.value for each in AutoresetMode)
        raise InputError(f"autoreset_mode must be an AutoresetMode, or one of {choices}, not {mode!r}") from None


class FurnaceFiniteVectorEnv(FurnaceVectorEnv, VectorEnv):
    """Copies of `Furnace-v1`."""

    finite = True


class FurnaceFloorVectorEnv(FurnaceVectorEnv, VectorEnv):
    """Copies of `Furnace-v2`."""

    finite = True
    as_floor = True


class FurnaceFlatVectorEnv(FurnaceVectorEnv, VectorEnv):
    """Copies of `FurnaceFlat-v0`."""

    flat = True


class FurnaceFlatFloorVectorEnv(FurnaceVectorEnv, VectorEnv):
    """Copies of `FurnaceFlat-v1`."""

    flat = True
    as_floor = True
