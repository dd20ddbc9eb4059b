"""`Fab-v0` and `Fab-v1`: one furnace group of a whole fab."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NoReturn, SupportsIndex, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import Policy, checked_action
from furnace_gym.envs.episodes import (
    EPISODE_PROCESS_TIMES,
    RENDER_MODES,
    RESET_FIRST,
    checked_horizon,
    checked_render_mode,
)
from furnace_gym.envs.fab.control import own_copy, with_own_copies
from furnace_gym.envs.fab.events import GO_ON
from furnace_gym.envs.fab.fab import TESTBED
from furnace_gym.envs.fab.fab_files import SMALL_FAB, FabLike, load_fab
from furnace_gym.envs.fab.measure import costs_so_far, simulator_for
from furnace_gym.envs.fab.simulator import FabSimulator
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.padding import padded
from furnace_gym.envs.presenter import Presenter
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.render import Frame, render_observation
from furnace_gym.envs.spec import storable_spec

_EnvObservation = dict[str, np.ndarray] | np.ndarray  # the latter if the env is flat
_MakePolicy = Callable[[Scenario], Policy]
_DRAWN_SEEDS = 2**60
_FIXED_ARGUMENTS = frozenset(
    {"fab", "group", "others", "flat", "horizon", "load", "min_batch", "batch_cost", "hot_weight", "max_products"}
    | {"traffic"}  # which a curriculum for an area would set
)


class FabGroupEnv(gym.Env[Any, Any]):
    """`Fab-v0`: an agent runs one furnace group, and the rest of the fab runs around it.

    Observation, action, reward and info are those of `Furnace-v1`, or with `flat` of `FurnaceFlat-v0`. The reward
    counts the costs of this group alone. `scenario` is the group as an area, for making policies that act here. An
    episode starts from the fab's initial WIP, and is truncated at `horizon`.

    Args:
        fab: an SMT2020 folder, `small-fab` or a Fab.
        group: a furnace group's name; by default, the first.
        others: what runs the other furnace groups: `testbed`, or a function from a group's scenario to its policy.
        flat: whether the observation is one vector of features.
        horizon: in minutes; by default 200 of the group's mean process times.
        render_mode: `"ansi"` for text, or `"rgb_array"` for a picture.
        load: the fab's releases, as a share of the files'.
        min_batch: overrides that of every furnace step, except under `testbed`.
        batch_cost: the cost of each furnace batch, in minutes of one lot's waiting.
        hot_weight: how many times a hot lot's waiting counts. Only `Fab-v1` shows weights, and takes this.
        max_products: with `flat`, pad the features and the actions to those of so many products.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    as_floor: ClassVar[bool] = False

    def __init__(
        self,
        fab: FabLike = SMALL_FAB,
        group: str | None = None,
        others: str | _MakePolicy = TESTBED,
        flat: bool = False,
        horizon: float | None = None,
        render_mode: str | None = None,
        *,
        load: float | None = None,
        min_batch: int | None = None,
        batch_cost: float | None = None,
        hot_weight: float | None = None,
        max_products: int | None = None,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._fab = load_fab(fab, load, min_batch=min_batch, batch_cost=batch_cost, hot_weight=hot_weight)
        if self._fab.hot_weight != 1 and not self.as_floor:
            raise InputError("Fab-v0 cannot show the lots' weights; use Fab-v1 with a hot_weight")
        self._group = self._fab.group_named(group)
        self._group_index = self._fab.furnace_groups[self._group]
        areas = survey(self._fab).areas
        self._presenter = Presenter(
            areas[self._group], flat, finite=True, as_floor=self.as_floor, max_products=max_products
        )
        self._observes_floor = self.scenario.is_floor or self._presenter.as_floor
        self._horizon = checked_horizon(horizon, EPISODE_PROCESS_TIMES * self.scenario.mean_process_time)
        self.observation_space = self._presenter.observation_space
        self.action_space = self._presenter.action_space

        others_follow_testbed = isinstance(others, str) and others == TESTBED
        under_policy = [] if others_follow_testbed else [name for name in areas if name != self._group]
        policies = {name: self._policy(cast(_MakePolicy, others), areas[name]) for name in under_policy}
        # The same object may serve other envs too, so even the first group gets a copy of it.
        policies = {name: own_copy(policy) if policy is others else policy for name, policy in policies.items()}
        policies = with_own_copies(policies)
        self._policies = {**policies, self._group: None}  # without a policy, the simulator stops at its decisions
        self._simulator: FabSimulator | None = None
        self._resets = 0

    def __setattr__(self, name: str, value: object) -> None:
        """Make the spec that `gym.make` assigns storable, and refuse a change that would have no effect."""
        if name in _FIXED_ARGUMENTS:
            raise InputError(f"{name} cannot be changed in a fab's env; make a new env")
        if name == "spec" and isinstance(value, EnvSpec):
            # Without a vector env of its own, `gym.make_vec` takes the spec even once wrappers have added to it.
            value = replace(storable_spec(value), vector_entry_point=None)
        super().__setattr__(name, value)

    @staticmethod
    def _policy(others: _MakePolicy, area: Scenario, /) -> Policy:
        """The policy of another group. The registered env replaces this, to take the names of policies too."""
        return others(area)

    @property
    def scenario(self) -> Scenario:
        """The group, replaying what it saw in earlier running."""
        return self._presenter.scenario

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_EnvObservation, dict[str, Any]]:
        """Start the fab again. Without a seed, it is the next episode of the last seed."""
        super().reset(seed=seed)
        if options:
            raise InputError(f"a fab's env takes no options, not {', '.join(map(str, options))}; make a new env")
        if seed is not None or self._simulator is None:
            self._seed = int(self.np_random.integers(_DRAWN_SEEDS)) if seed is None else seed
            self._episode = 0
        else:
            self._episode += 1
        self._simulator = simulator_for(self._fab, self._policies, self._seed, self._episode)
        self._resets += 1
        # The first step also pays for the waiting before the first decision.
        self._charged_cost = 0.0
        self._charged_until = 0.0
        self._run(self._simulator, GO_ON)
        return self._observation_and_info(self._simulator, cost=0.0)

    def step(self, action: SupportsIndex) -> tuple[_EnvObservation, float, bool, bool, dict[str, Any]]:
        """Apply an action and run to the group's next decision."""
        if self._simulator is None:
            raise gym.error.ResetNeeded(RESET_FIRST)
        checked = checked_action(action, len(self._mask))
        self._run(self._simulator, checked if self._deciding else GO_ON)
        cost, elapsed = self._charge(self._simulator)
        obs, info = self._observation_and_info(self._simulator, cost)
        truncated = not self._deciding
        return obs, self._presenter.reward(cost, elapsed), False, truncated, info

    def _run(self, simulator: FabSimulator, action: int) -> None:
        """Run to the group's next decision, or to the horizon."""
        self._deciding = simulator.run(self._horizon, action) is not None

    def _charge(self, simulator: FabSimulator) -> tuple[float, float]:
        """The group's cost since the last step, and the time that has passed."""
        now = float(simulator.clock["now"])
        cost_so_far = float(costs_so_far(simulator)[self._group_index])
        cost = max(cost_so_far - self._charged_cost, 0.0)
        elapsed = now - self._charged_until
        self._charged_cost = cost_so_far
        self._charged_until = now
        return cost, elapsed

    def _observation_and_info(self, simulator: FabSimulator, cost: float) -> tuple[_EnvObservation, dict[str, Any]]:
        arrays = self._observe(simulator)
        (mask,) = padded(arrays["action_mask"][np.newaxis], self._presenter.actions)
        self._mask = mask.astype(bool)
        info = {
            "action_mask": mask,
            "time": float(simulator.clock["now"]),
            "cost": cost,
            "illegal_actions": int(simulator.clock["illegal"]),
        }
        kind = FloorObservation if self._observes_floor else Observation
        batch_of_one = kind(*(array[np.newaxis] for array in arrays.values()))
        shown = self._presenter.show(batch_of_one)
        if isinstance(shown, dict):
            return {key: array[0] for key, array in shown.items()}, info
        return shown[0], info

    def _observe(self, simulator: FabSimulator) -> dict[str, np.ndarray]:
        return simulator.observe(self._group_index, as_floor=self._observes_floor)

    def decision(self, i: int = 0) -> tuple[Scenario, object, dict[str, np.ndarray]]:
        """The group's scenario, a token that changes with the episode, and the observation that policies take."""
        assert self._simulator is not None
        return self.scenario, self._resets, self._observe(self._simulator)

    def fork(self, seed: int) -> NoReturn:
        """Refuse, since a fork would give the true future away."""
        raise InputError(
            "a fair fork of a fab is not possible: the group's future depends on lots and tools that the observation "
            "does not show. To search in a likeness of the group, give env.scenario.fitted() to Furnace-v2"
        )

    def render(self) -> Frame:
        """The group's queues, forecasts and furnaces as text or as a picture."""
        if self._simulator is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        now = float(self._simulator.clock["now"])
        return render_observation(self.scenario, self._observe(self._simulator), now, self.render_mode)

    def action_masks(self) -> np.ndarray:
        """True for each legal action."""
        return self._mask.copy()
