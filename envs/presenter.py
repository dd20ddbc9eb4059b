"""The three ways in which an env shows a step: plain, finite and flat."""

from typing import Any

import numpy as np
from gymnasium import spaces

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.observation import Observation, never, observation_space
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.features import feature_space, features_of
from furnace_gym.envs.reward import RelativeReward


class Presenter:
    """The spaces, observations and rewards of `Furnace-v0`; with `finite`, of `Furnace-v1`; or of the flat env."""

    def __init__(self, scenario: Scenario, flat: bool, finite: bool = False) -> None:
        self.scenario, self.shop, self.flat, self.finite = scenario, build_shop(scenario), flat, finite and not flat
        self.relative_reward = RelativeReward.of(scenario) if flat else None
        self.action_space: spaces.Discrete = spaces.Discrete(len(scenario.products) + 1)
        self.observation_space: spaces.Space[Any] = space_of(scenario, flat, finite)
        self._width, self._never = scenario.widest_lookahead, never(self.shop.products)

    def show(self, batch: Observation) -> Any:
        """New arrays, so that a caller may keep them."""
        if self.flat:
            return features_of(self.shop, batch)
        return self.plain(batch._asdict())

    def plain(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """New arrays for one observation or a batch, if the env is not flat."""
        shown = {key: array.copy() for key, array in arrays.items()}
        if self.finite:
            given = arrays["forecast"][..., : self._width]
            shown["forecast"] = forecast = np.empty((*given.shape[:-1], self._width))
            forecast.fill(self._never)
            np.minimum(given, self._never, out=forecast[..., : given.shape[-1]])
        return shown

    def reward(self, cost: Any, elapsed: Any) -> Any:
        """The reward of steps with these costs and durations."""
        return self.relative_reward(cost, elapsed) if self.relative_reward else -cost


def space_of(scenario: Scenario, flat: bool, finite: bool) -> spaces.Space[Any]:
    """An env's observation space."""
    count = len(scenario.products)
    if flat:
        return feature_space(count)
    space = observation_space(scenario)
    if finite:
        space["forecast"] = spaces.Box(0, np.inf, (count, scenario.widest_lookahead), np.float64)
        space["arrived"], space["action_mask"] = (spaces.Box(0, 1, (size,), np.int8) for size in (count, count + 1))
    return space
