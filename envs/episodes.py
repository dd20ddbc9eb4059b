"""Episodes of many copies at once, as the envs run them: of one scenario, or of a new one each time."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Protocol, Self, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.fork.forking import forked, require_fair_fork
from furnace_gym.envs.engine.seeds import MAX_COPIES
from furnace_gym.envs.engine.simulator import OUTCOME, RESTART, STAY, Simulator
from furnace_gym.envs.padding import padded
from furnace_gym.envs.presenter import EnvObservation, Presenter
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reward import Amount

EPISODE_PROCESS_TIMES = 200  # the default horizon, in mean process times
RENDER_MODES = ["ansi", "rgb_array"]
RESET_FIRST = "call reset() before step()"
_MAX_QUEUE_LIMIT = 2**31
_COUNTERS = np.dtype([("seed", "u8"), ("episode", "i8")])


class AnyEpisodes(Protocol):
    """What an env needs of its simulator. `Episodes` and `VariedEpisodes` both offer it."""

    observation_space: spaces.Space[EnvObservation]  # of one copy
    action_space: spaces.Discrete  # of one copy
    outcomes: np.ndarray  # an OUTCOME record of each copy's last step
    started: bool  # whether `begin` has been called

    @property
    def scenario(self) -> Scenario:
        """That of the first copy."""

    @property
    def masks(self) -> np.ndarray:
        """1 for each legal action of each copy."""

    @property
    def counters(self) -> np.ndarray:
        """Each copy's `seed`, and the number of its next `episode`. They can be written to."""

    def part(self, i: int) -> tuple["Episodes", int]:
        """Where copy i runs, and its number there."""

    def begin(self, seeds: Sequence[int | None], generator: np.random.Generator) -> None:
        """Give seeds for the next restart. Copies that have never had one draw it from `generator`."""

    def step(self, commands: np.ndarray) -> None:
        """Give each copy an action, RESTART or STAY."""

    def observe(self) -> EnvObservation:
        """The observations of all copies, in new arrays, so that a caller may keep them."""

    def reward(self, cost: Amount, elapsed: Amount) -> Amount:
        """The reward of each copy's step."""

    def fork(self, seed: int) -> Self:
        """Of a single copy: another, whose future is drawn afresh."""


class Episodes(Simulator):
    """Copies of one scenario: a simulator with Gymnasium spaces, observations and rewards. See `AnyEpisodes`."""

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        flat: bool,
        horizon: float | None,
        queue_limit: int | None,
        random_start: bool = False,
        finite: bool = False,
        as_floor: bool = False,
        max_products: int | None = None,
    ) -> None:
        whole_number("num_envs", copies, 1, MAX_COPIES)
        if queue_limit is not None:
            whole_number("queue_limit", queue_limit, 1, _MAX_QUEUE_LIMIT)
        default_horizon = math.inf if scenario.log else EPISODE_PROCESS_TIMES * scenario.mean_process_time
        horizon = checked_horizon(horizon, default_horizon)
        self.presenter = Presenter(scenario, flat=flat, finite=finite, as_floor=as_floor, max_products=max_products)
        super().__init__(
            scenario,
            copies,
            horizon=horizon,
            queue_limit=queue_limit,
            random_start=random_start,
            as_floor=self.presenter.as_floor,
        )
        self.scenario = scenario
        self.started = False
        self.observation_space = self.presenter.observation_space
        self.action_space = self.presenter.action_space
        self.relative_reward = self.presenter.relative_reward
        self.reward = self.presenter.reward

    @property
    def masks(self) -> np.ndarray:
        """1 for each legal action of each copy."""
        return padded(self.observations.action_mask, self.presenter.actions)

    @property
    def counters(self) -> np.ndarray:
        """A view of each copy's `seed`, and the number of its next `episode`."""
        return self.states.clock[["seed", "episode"]]

    def part(self, i: int) -> tuple["Episodes", int]:
        """All copies run here."""
        return self, i

    def begin(self, seeds: Sequence[int | None], generator: np.random.Generator) -> None:
        """Give seeds for the next restart."""
        if not self.started:
            seeds = _draw_missing(seeds, generator)
        self.seed(seeds)
        self.started = True

    def observe(self) -> EnvObservation:
        """The observations of all copies."""
        return self.presenter.show(self.observations)

    def fork(self, seed: int) -> Self:
        """Of a single copy: another, whose future is drawn afresh."""
        require_fair_fork(self.scenario)
        return forked(self, seed)

    def checked_actions(self, actions: ArrayLike) -> np.ndarray:
        """A new array of the actions, if there is one for each copy and all lie in the space."""
        return checked_actions(actions, len(self.outcomes), self.presenter.actions - 1)


class VariedEpisodes:
    """Copies whose every episode has its own scenario, and so are stepped one by one. See `AnyEpisodes`.

    Args:
        make: a function from a seed to the `Episodes` of a single copy.
        copies: how many there are.
    """

    def __init__(self, make: Callable[[int], Episodes], copies: int) -> None:
        self.make = make
        first = make(0)  # gives the spaces, and stands for every copy until that restarts
        self.parts = [first] * whole_number("num_envs", copies, 1, MAX_COPIES)
        self.observation_space = first.observation_space
        self.action_space = first.action_space
        self.started = False
        self.outcomes = np.zeros(copies, OUTCOME)
        self.counters = np.zeros(copies, _COUNTERS)
        self.masks = np.zeros((copies, first.masks.shape[1]), np.int8)

    @property
    def scenario(self) -> Scenario:
        """That of the first copy."""
        return self.parts[0].scenario

    def part(self, i: int) -> tuple[Episodes, int]:
        """Each copy runs alone, in a simulator of its own."""
        return self.parts[i], 0

    def begin(self, seeds: Sequence[int | None], generator: np.random.Generator) -> None:
        """Give seeds for the next restart."""
        if not self.started:
            seeds = _draw_missing(seeds, generator)
        for i, seed in enumerate(seeds):
            if seed is not None:
                self.counters["seed"][i] = seed % 2**64
                self.counters["episode"][i] = 0
        self.started = True

    def step(self, commands: np.ndarray) -> None:
        """Give each copy an action, RESTART or STAY."""
        for i in np.flatnonzero(commands != STAY).tolist():
            if commands[i] == RESTART:
                self._next_scenario(i)
            part = self.parts[i]
            part.step(commands[i : i + 1])
            self.outcomes[i] = part.outcomes[0]
            self.masks[i] = part.masks[0]

    def _next_scenario(self, i: int) -> None:
        """Give copy i a new simulator, whose scenario follows from the copy's seed and the episode's number."""
        seed_and_episode = self.counters[i].tolist()
        scenario_seed = np.random.SeedSequence(seed_and_episode).generate_state(1)[0]
        part = self.make(int(scenario_seed))
        require_same_spaces(self, part)
        part.counters[0] = self.counters[i]
        self.parts[i] = part
        self.counters["episode"][i] += 1

    def observe(self) -> EnvObservation:
        """The observations of all copies."""
        shown = [part.observe() for part in self.parts]
        if isinstance(shown[0], dict):
            dicts = cast(list[dict[str, np.ndarray]], shown)
            return {key: np.concatenate([each[key] for each in dicts]) for key in shown[0]}
        return np.concatenate(cast(list[np.ndarray], shown))

    def reward(self, cost: Amount, elapsed: Amount) -> Amount:
        """The reward of each copy's step, on the scale of its own scenario."""
        steps = zip(self.parts, np.ravel(cost), np.ravel(elapsed), strict=True)
        rewards = np.array([part.reward(its_cost, its_time) for part, its_cost, its_time in steps])
        if np.ndim(cost) == 0:  # the single env gives numbers, and gets one
            return rewards[0]
        return cast(Amount, rewards)

    def fork(self, seed: int) -> Self:
        """Of a single copy: another, whose future is drawn afresh."""
        part = self.parts[0].fork(seed)
        other = copy.copy(self)
        other.parts = [part]
        other.outcomes = self.outcomes.copy()
        other.masks = self.masks.copy()
        other.counters = part.counters.astype(_COUNTERS)
        return other


def _draw_missing(seeds: Sequence[int | None], generator: np.random.Generator) -> list[int]:
    return [int(generator.integers(2**60)) if seed is None else seed for seed in seeds]


def require_same_spaces(old: AnyEpisodes, new: AnyEpisodes) -> None:
    """Refuse a scenario that an agent of the env could not take."""
    if old.observation_space != new.observation_space or old.action_space != new.action_space:
        raise InputError(
            f"the scenario {new.scenario.name!r} would change the env's spaces. Keep the number of products "
            "and, unless the env is flat, the furnaces and forecast.lookahead (in Furnace-v0 it follows the traffic). "
            "In Furnace-v2, also keep the largest capacity. A flat env with max_products takes any number up to that"
        )


def commands_for(episodes: AnyEpisodes, actions: ArrayLike) -> np.ndarray:
    """A vector env's actions as a new array for `step`, if the env has been reset and they lie in its space."""
    if not episodes.started:
        raise gym.error.ResetNeeded(RESET_FIRST)
    copies, action_count = episodes.masks.shape
    return checked_actions(actions, copies, action_count - 1)


def checked_actions(actions: ArrayLike, count: int, last: int) -> np.ndarray:
    """A new array of `count` actions from 0 to `last`."""
    array = np.asarray(actions)
    if array.dtype.kind in "iu" and array.shape == (count,):
        commands = array.astype(np.int64)
        if commands.view(np.uint64).max() <= last:  # read as unsigned, a negative action is huge
            return commands
    raise ValueError(f"actions must be {count} whole numbers from 0 to {last}, not {actions!r}")


def checked_horizon(horizon: object, default: float) -> float:
    """Return a usable horizon."""
    if horizon is None:
        return float(default)
    if isinstance(horizon, int | float | np.number) and horizon > 0:
        return float(horizon)
    raise InputError(f"horizon must be a time above 0, not {horizon!r}")


def checked_render_mode(mode: str | None) -> str | None:
    """Return a supported render mode."""
    if mode is not None and mode not in RENDER_MODES:
        raise InputError(f"render_mode must be one of {RENDER_MODES} or None, not {mode!r}")
    return mode
