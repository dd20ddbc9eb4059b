"""`Fab-v0`: one furnace group of a whole fab."""

from typing import Any

import gymnasium as gym
import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import Policy, checked_action
from furnace_gym.envs.episodes import EPISODE_PROCESS_TIMES, Presenter, checked_horizon
from furnace_gym.envs.fab.events import GO_ON
from furnace_gym.envs.fab.fab import TESTBED
from furnace_gym.envs.fab.fab_files import SMALL_FAB, FabLike, load_fab
from furnace_gym.envs.fab.measure import simulator_for
from furnace_gym.envs.fab.simulator import FabSimulator
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.errors import InputError


class FabGroupEnv(gym.Env[Any, Any]):
    """An agent runs one furnace group, and the rest of the fab runs around it.

    Observation, action, reward and info are those of `Furnace-v1`, or with `flat` of `FurnaceFlat-v0`. The reward
    counts the waiting at this group alone. `scenario` is the group as an area, for making policies that act here. An
    episode starts from the fab's initial WIP, and is truncated at `horizon`.

    Args:
        fab: an SMT2020 folder, `small-fab` or a Fab.
        group: a furnace group's name; by default, the first.
        others: what runs the other furnace groups: `testbed`, or a function from a group's scenario to its policy.
        horizon: in minutes; by default 200 of the group's mean process times.
    """

    def __init__(
        self,
        fab: FabLike = SMALL_FAB,
        group: str | None = None,
        others: Any = TESTBED,
        flat: bool = False,
        horizon: float | None = None,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("Fab-v0 has no render_mode")
        self._fab = load_fab(fab)
        self._group = self._fab.group_named(group)
        areas = survey(self._fab).areas
        self._presenter = Presenter(areas[self._group], flat, finite=True)
        self._horizon = checked_horizon(horizon, EPISODE_PROCESS_TIMES * self.scenario.mean_process_time)
        self.observation_space, self.action_space = self._presenter.observation_space, self._presenter.action_space
        self._crew: dict[str, Policy | None] = {}
        if not (isinstance(others, str) and others == TESTBED):
            self._crew = {name: self._policy(others, area) for name, area in areas.items() if name != self._group}
        self._crew[self._group] = None
        self._simulator: FabSimulator | None = None

    @staticmethod
    def _policy(others: Any, area: Scenario, /) -> Policy:
        return others(area)

    @property
    def scenario(self) -> Scenario:
        """The group, replaying what it saw in earlier running."""
        return self._presenter.scenario

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start the fab again. Without a seed, it is the next episode of the last seed."""
        super().reset(seed=seed)
        if options:
            raise InputError(f"Fab-v0 takes no options, not {', '.join(map(str, options))}; make a new env")
        if seed is not None or self._simulator is None:
            self._seed, self._episode = int(self.np_random.integers(2**60)) if seed is None else seed, -1
        self._episode += 1
        self._simulator, self._paid = simulator_for(self._fab, self._crew, self._seed, self._episode), (0.0, 0.0)
        self._deciding = self._simulator.run(self._horizon) is not None
        obs, _, info = self._show(self._simulator, charge=False)
        return obs, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply an action and run to the group's next decision."""
        if self._simulator is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        action = checked_action(action, len(self._mask))
        self._deciding = self._simulator.run(self._horizon, action if self._deciding else GO_ON) is not None
        obs, reward, info = self._show(self._simulator, charge=True)
        return obs, reward, False, not self._deciding, info

    def _show(self, simulator: FabSimulator, charge: bool) -> tuple[Any, float, dict[str, Any]]:
        g, now = self._fab.furnace_groups[self._group], float(simulator.clock["now"])
        seen, group = simulator.observe(g, fresh=not self._deciding), simulator.state.groups[g]
        waited, cost, elapsed = float(group["queue_area"] + now * group["queued"]), 0.0, 0.0
        if charge:
            cost, elapsed, self._paid = max(waited - self._paid[0], 0.0), now - self._paid[1], (waited, now)
        self._mask = seen["action_mask"].astype(bool)
        shown = self._presenter.show(Observation(*(array[np.newaxis] for array in seen.values())))
        info = {
            "action_mask": seen["action_mask"],
            "time": now,
            "cost": cost,
            "illegal_actions": int(simulator.clock["illegal"]),
        }
        obs = {key: array[0] for key, array in shown.items()} if isinstance(shown, dict) else shown[0]
        return obs, self._presenter.reward(cost, elapsed), info

    def decision(self, i: int = 0) -> tuple[Scenario, Any, dict[str, Any]]:
        """The group's scenario, a token that changes with the episode, and its `Furnace-v0` observation."""
        assert self._simulator is not None
        return self.scenario, self._simulator, self._simulator.observe(self._fab.furnace_groups[self._group], False)

    def action_masks(self) -> np.ndarray:
        """True for each legal action."""
        return self._mask.copy()
