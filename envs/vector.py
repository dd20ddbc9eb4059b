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
from furnace_gym.envs.presenter import EnvObservation
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.render import Frame, frame_of

VectorInfo = dict[str, np.ndarray]
_MAX_EPISODE_STEPS = 2**62


@dataclass(eq=False, repr=False)
class FurnaceVectorEnv(Arguments, Copies, VectorEnv):
    """Copies of `Furnace-v0`. A finished copy resets on the next step.

    It takes the arguments of `FurnaceEnv`, after `num_envs`. Only `options` to `reset` can change them.

    Given a list of seeds, it matches SyncVectorEnv exactly. One seed s gives copy i the seed `s * 2**20 + i` rather
    than `s + i`, so that runs with neighbouring seeds share no streams.

    Args:
        num_envs: the number of copies.
        max_episode_steps: also truncate an episode after this many steps.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    flat: ClassVar[bool] = False
    finite: ClassVar[bool] = False
    as_floor: ClassVar[bool] = False
    render_mode: str | None = None
    random_start: bool = False
    max_episode_steps: int | None = None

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
        self._ended = np.zeros(self.num_envs, bool)  # the copies that restart on the next step
        self._steps = np.zeros(self.num_envs, int)  # in each copy's episode; counted only for max_episode_steps
        if self.max_episode_steps is not None:
            whole_number("max_episode_steps", self.max_episode_steps, 1, _MAX_EPISODE_STEPS)

    def _assign_argument(self, name: str, value: object) -> None:
        raise AttributeError(f"the copies are in mid-episode; call reset(options={{{name!r}: ...}}) instead")

    def set_attr(self, name: str, values: object) -> None:
        """Refused: the copies share their attributes, so only `reset` can change them."""
        self._assign_argument(name, values)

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
        """Step every copy. One whose episode ended on the last step ignores its action, and restarts."""
        simulator = self.simulator
        commands = commands_for(simulator, actions)
        commands[self._ended] = RESTART
        simulator.step(commands)

        outcomes = simulator.outcomes
        status = outcomes["status"]
        terminated = status == FINISHED
        truncated = status == TRUNCATED
        if self.max_episode_steps:
            self._steps[:] = np.where(self._ended, 0, self._steps + 1)
            truncated |= self._steps >= self.max_episode_steps
        np.logical_or(terminated, truncated, out=self._ended)
        rewards = simulator.reward(outcomes["cost"], outcomes["elapsed"])
        return simulator.observe(), rewards, terminated, truncated, self._info(self._every_copy)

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
