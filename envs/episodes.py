"""Episodes of many copies at once, as the envs run them: of one scenario, or of a new one each time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.seeds import MAX_COPIES
from furnace_gym.envs.engine.simulator import OUTCOME, RESTART, STAY, Simulator
from furnace_gym.envs.presenter import Presenter
from furnace_gym.envs.reading.errors import InputError, whole_number

EPISODE_PROCESS_TIMES = 200
RENDER_MODES = ["ansi", "rgb_array"]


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
        finite: bool = False,
    ) -> None:
        whole_number("num_envs", copies, 1, MAX_COPIES)
        if queue_limit is not None:
            whole_number("queue_limit", queue_limit, 1, 2**31)
        horizon = checked_horizon(
            horizon, math.inf if scenario.log else EPISODE_PROCESS_TIMES * scenario.mean_process_time
        )
        super().__init__(scenario, copies, horizon=horizon, queue_limit=queue_limit, random_start=random_start)
        self.scenario, self.presenter, self.started = scenario, Presenter(scenario, flat, finite), False
        self.observation_space, self.action_space = self.presenter.observation_space, self.presenter.action_space
        self.relative_reward, self.reward = self.presenter.relative_reward, self.presenter.reward

    @property
    def masks(self) -> np.ndarray:
        """1 for each legal action of each copy."""
        return self.observations.action_mask

    @property
    def counters(self) -> np.ndarray:
        """A view of each copy's `seed`, and the number of its next `episode`."""
        return self.states.clock[["seed", "episode"]]

    def part(self, i: int) -> tuple["Episodes", int]:
        """Where copy i runs, and its number there."""
        return self, i

    def begin(self, seeds: list[int | None], generator: np.random.Generator) -> None:
        """Give seeds for the next restart. Copies that have never had one draw it from `generator`."""
        if not self.started:
            seeds = [int(generator.integers(2**60)) if seed is None else seed for seed in seeds]
        self.seed(seeds)
        self.started = True

    def observe(self) -> Any:
        """New arrays, so that a caller may keep them."""
        return self.presenter.show(self.observations)

    def checked_actions(self, actions: Any) -> np.ndarray:
        """A new array of the actions, if there is one for each copy and all lie in the space."""
        return checked_actions(actions, len(self.outcomes), len(self.shop.products))


class VariedEpisodes:
    """Like `Episodes`, but each episode of each copy has its own scenario. So the copies are stepped one by one."""

    def __init__(self, make: Callable[[int], Episodes], copies: int) -> None:
        self.make, first = make, make(0)
        self.parts = [first] * whole_number("num_envs", copies, 1, MAX_COPIES)
        self.observation_space, self.action_space, self.started = first.observation_space, first.action_space, False
        self.outcomes, self.counters = np.zeros(copies, OUTCOME), np.zeros(copies, [("seed", "u8"), ("episode", "i8")])
        self.masks = np.zeros((copies, first.masks.shape[1]), np.int8)

    @property
    def scenario(self) -> Scenario:
        """That of the first copy."""
        return self.parts[0].scenario

    def part(self, i: int) -> tuple[Episodes, int]:
        """Where copy i runs, and its number there."""
        return self.parts[i], 0

    def begin(self, seeds: list[int | None], generator: np.random.Generator) -> None:
        """Give seeds for the next restart. Copies that have never had one draw it from `generator`."""
        for i, seed in enumerate(seeds):
            if seed is not None or not self.started:
                self.counters[i] = int(generator.integers(2**60)) if seed is None else seed % 2**64, 0
        self.started = True

    def step(self, commands: np.ndarray) -> None:
        """Give each copy an action, RESTART or STAY."""
        for i in np.flatnonzero(commands != STAY):
            if commands[i] == RESTART:
                part = self.make(int(np.random.SeedSequence(self.counters[i].tolist()).generate_state(1)[0]))
                require_same_spaces(self, part)
                self.parts[i], part.counters[0] = part, self.counters[i]
                self.counters["episode"][i] += 1
            self.parts[i].step(commands[i : i + 1])
            self.outcomes[i], self.masks[i] = self.parts[i].outcomes[0], self.parts[i].masks[0]

    def observe(self) -> Any:
        """New arrays, so that a caller may keep them."""
        shown = [part.observe() for part in self.parts]
        if isinstance(shown[0], dict):
            return {key: np.concatenate([each[key] for each in shown]) for key in shown[0]}
        return np.concatenate(shown)

    def reward(self, cost: Any, elapsed: Any) -> Any:
        """The reward of each copy's step."""
        steps = zip(self.parts, np.ravel(cost), np.ravel(elapsed), strict=True)
        return np.reshape([part.reward(*step) for part, *step in steps], np.shape(cost))[()]


def require_same_spaces(old: Any, new: Any) -> None:
    """Refuse a scenario that an agent of the env could not take."""
    if (old.observation_space, old.action_space) != (new.observation_space, new.action_space):
        raise InputError(
            f"the scenario {new.scenario.name!r} would change the env's spaces. Keep the number of products "
            "and, unless the env is flat, the furnaces and forecast.lookahead (in Furnace-v0 it follows the traffic)"
        )


def checked_actions(actions: Any, count: int, last: int) -> np.ndarray:
    """A new array of `count` actions from 0 to `last`."""
    array = np.asarray(actions)
    if array.dtype.kind in "iu" and array.shape == (count,):
        commands = array.astype(np.int64)
        if commands.view(np.uint64).max() <= last:
            return commands
    raise ValueError(f"actions must be {count} whole numbers from 0 to {last}, not {actions!r}")


def checked_horizon(horizon: Any, default: float) -> float:
    """Return a usable horizon."""
    if not (horizon is None or (isinstance(horizon, int | float | np.number) and horizon > 0)):
        raise InputError(f"horizon must be a time above 0, not {horizon!r}")
    return float(horizon or default)


def checked_render_mode(mode: str | None) -> str | None:
    """Return a supported render mode."""
    if mode is not None and mode not in RENDER_MODES:
        raise InputError(f"render_mode must be one of {RENDER_MODES} or None, not {mode!r}")
    return mode
