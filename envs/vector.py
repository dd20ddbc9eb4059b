"""The native Gymnasium vector envs: all copies step in one compiled call."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from furnace_gym.envs.arguments import Arguments, Copies
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.simulator import RESTART, STAY
from furnace_gym.envs.engine.state import FINISHED, TRUNCATED
from furnace_gym.envs.episodes import RENDER_MODES, checked_actions, checked_render_mode
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.render import frame_of


@dataclass(eq=False, repr=False)
class FurnaceVectorEnv(Arguments, Copies, VectorEnv):
    """Copies of `Furnace-v0`, with its arguments and `max_episode_steps`. A finished copy resets on the next step.

    Given a list of seeds, it matches SyncVectorEnv exactly. One seed s gives copy i the seed s x 2**20 + i rather
    than s + i, so that runs with neighbouring seeds share no streams.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    flat: ClassVar[bool] = False
    finite: ClassVar[bool] = False
    render_mode: str | None = None
    random_start: bool = False
    max_episode_steps: int | None = None

    def __post_init__(self) -> None:
        checked_render_mode(self.render_mode)
        self.simulator, num_envs = self._open(self.num_envs, self.flat, self.finite), self.num_envs
        self.single_observation_space = self.simulator.observation_space
        self.single_action_space = self.simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._all, self._ended, self._steps = np.ones(num_envs, bool), np.zeros(num_envs, bool), np.zeros(num_envs, int)
        if self.max_episode_steps is not None:
            whole_number("max_episode_steps", self.max_episode_steps, 1, 2**62)

    def _assigned(self, name: str, value: Any) -> None:
        raise AttributeError(f"the copies are in mid-episode; call reset(options={{{name!r}: ...}}) instead")

    def set_attr(self, name: str, values: Any) -> None:
        """The copies share their attributes, so only `reset` can change them."""
        self._assigned(name, values)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Restart every copy, or those of `options["reset_mask"]`. Other options change the arguments."""
        options = dict(options or {})
        seeds: list[int | None] = [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = list(seeds_for(Purpose.TRAINING, int(seed), self.num_envs))
        elif seed is not None:
            seeds = [None if each is None else int(each) for each in seed]
        chosen = np.asarray(options.pop("reset_mask", self._all), bool)
        if not len(seeds) == len(chosen) == self.num_envs:
            raise InputError(f"seeds and reset_mask need one entry for each of the {self.num_envs} envs")
        if not (self.simulator.started or chosen.all()):
            raise gym.error.ResetNeeded("reset every env once before using reset_mask")
        if options and not chosen.all():
            raise InputError(f"{', '.join(options)} would change every env, so it cannot go with a reset_mask")
        self._change(options)
        self._switch()
        self.simulator.begin(
            [each if reset else None for each, reset in zip(seeds, chosen, strict=True)], self.np_random
        )
        self.simulator.step(np.where(chosen, RESTART, STAY))
        self._ended[chosen] = self._steps[chosen] = 0
        self._note_scenario()
        return self.simulator.observe(), self._info(chosen)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Step every copy."""
        simulator, outcomes = self.simulator, self.simulator.outcomes
        if not simulator.started:
            raise gym.error.ResetNeeded("call reset() before step()")
        commands, ended, status = (
            checked_actions(actions, self.num_envs, simulator.masks.shape[1] - 1),
            self._ended,
            outcomes["status"],
        )
        commands[ended] = RESTART
        simulator.step(commands)
        terminated, truncated = status == FINISHED, status == TRUNCATED
        if self.max_episode_steps:
            self._steps[:] = np.where(ended, 0, self._steps + 1)
            truncated |= self._steps >= self.max_episode_steps
        np.logical_or(terminated, truncated, out=ended)
        rewards = simulator.reward(outcomes["cost"], outcomes["elapsed"])
        return simulator.observe(), rewards, terminated, truncated, self._info(self._all)

    def _info(self, present: np.ndarray) -> dict[str, Any]:
        outcomes = self.simulator.outcomes
        return {
            "action_mask": self.simulator.masks.copy(),
            "time": outcomes["time"].copy(),
            "cost": outcomes["cost"].copy(),
            "illegal_actions": outcomes["illegal"].copy(),
            **dict.fromkeys(("_action_mask", "_time", "_cost", "_illegal_actions"), present.copy()),
        }

    def action_masks(self) -> np.ndarray:
        """True for each legal action of each copy."""
        return self.simulator.masks.astype(bool)

    def render(self) -> Any:
        """A frame for each copy."""
        return tuple(frame_of(self.simulator, i, self.render_mode) for i in range(self.num_envs))


class FurnaceFiniteVectorEnv(FurnaceVectorEnv, VectorEnv):
    """Copies of `Furnace-v1`."""

    finite = True


class FurnaceFlatVectorEnv(FurnaceVectorEnv, VectorEnv):
    """Copies of `FurnaceFlat-v0`."""

    flat = True
