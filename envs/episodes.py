"""What the single, vector and SB3 envs share: their arguments, and the two ways to show a step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, load_scenario
from furnace_gym.envs.engine.observation import Observation, observation_space
from furnace_gym.envs.engine.seeds import MAX_COPIES
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.features import feature_space, features_of
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reward import RelativeReward

EPISODE_PROCESS_TIMES = 200
RENDER_MODES = ["ansi", "rgb_array"]


@dataclass(eq=False, repr=False)
class Arguments:
    """The arguments of every env, which inherits its constructor from here.

    Args:
        scenario: a built-in name, a TOML path or a Scenario.
        traffic, error: override the scenario's traffic intensity and forecast error.
        horizon: by default 200 mean process times, or the whole log.
        queue_limit: also truncate when more lots than this are queued. Use it for training only.
    """

    scenario: Any = DEFAULT_SCENARIO
    traffic: float | None = None
    error: float | None = None
    horizon: float | None = None
    queue_limit: int | None = None

    def _episodes(self, copies: int, flat: bool, random_start: bool = False) -> "Episodes":
        self.scenario = load_scenario(self.scenario, self.traffic, self.error)
        return Episodes(self.scenario, copies, flat, self.horizon, self.queue_limit, random_start)


@dataclass(eq=False, repr=False)
class Copies:
    """The first argument of a vector env."""

    num_envs: int = 1


class Episodes(Simulator):
    """A simulator with Gymnasium spaces, observations and rewards for all its copies."""

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        flat: bool,
        horizon: float | None,
        queue_limit: int | None,
        random_start: bool = False,
    ) -> None:
        whole_number("num_envs", copies, 1, MAX_COPIES)
        if queue_limit is not None:
            whole_number("queue_limit", queue_limit, 1, 2**31)
        if horizon is None:
            horizon = EPISODE_PROCESS_TIMES * scenario.mean_process_time if scenario.log is None else math.inf
        if not (isinstance(horizon, int | float | np.number) and horizon > 0):
            raise InputError(f"horizon must be a time above 0, not {horizon!r}")
        super().__init__(scenario, copies, horizon=horizon, queue_limit=queue_limit, random_start=random_start)
        count = len(scenario.products)
        self.relative_reward = RelativeReward.of(scenario) if flat else None
        self.observation_space: spaces.Space[Any] = feature_space(count) if flat else observation_space(scenario)
        self.action_space: spaces.Discrete = spaces.Discrete(count + 1)
        self.started = False

    def begin(self, seeds: list[int | None], generator: np.random.Generator) -> None:
        """Give seeds for the next restart. Copies that have never had one draw it from `generator`."""
        if not self.started:
            seeds = [int(generator.integers(2**60)) if seed is None else seed for seed in seeds]
        self.seed(seeds)
        self.started = True

    def observe(self) -> Any:
        """New arrays, so that a caller may keep them."""
        if self.relative_reward:
            return features_of(self.shop, self.observations)
        return {key: array.copy() for key, array in zip(Observation._fields, self.observations, strict=True)}

    def reward(self, cost: Any, elapsed: Any) -> Any:
        """The reward of steps with these costs and durations."""
        return self.relative_reward(cost, elapsed) if self.relative_reward else -cost

    def checked_actions(self, actions: Any) -> np.ndarray:
        """A new array of the actions, if there is one for each copy and all lie in the space."""
        array = np.asarray(actions)
        if array.dtype.kind in "iu" and array.shape == self.outcomes.shape:
            commands = array.astype(np.int64)
            if commands.view(np.uint64).max() <= len(self.shop.products):
                return commands
        count, last = len(self.outcomes), len(self.shop.products)
        raise ValueError(f"actions must be {count} whole numbers from 0 to {last}, not {actions!r}")


def checked_render_mode(mode: str | None) -> str | None:
    """Return a supported render mode."""
    if mode is not None and mode not in RENDER_MODES:
        raise InputError(f"render_mode must be one of {RENDER_MODES} or None, not {mode!r}")
    return mode
